// The words and figures around the images. Text from a scan only ever becomes `textContent`.

const element = (id) => document.getElementById(id);

function write(id, text) {
  if (element(id).textContent !== text) element(id).textContent = text;
}

export function showState({ name, title, detail }) {
  document.body.dataset.state = name;
  document.title = `${title} · stream-recon`;
  write("state", title);
  write("banner-title", title);
  write("banner-detail", detail ?? "");
  element("banner").hidden = detail === undefined;
}

export function showFigures(status) {
  write("rate", status?.framesPerSecond?.toFixed(1) ?? "–");
  write("delay", status?.delayMs?.toFixed(0) ?? "–");
  write("lookahead", status?.lookaheadMs?.toFixed(0) ?? "–");
  write("skipped", status?.skipped?.toString() ?? "–");
  element("skipped").classList.toggle("warning", status?.skipped > 0);
  write("hurried", status?.hurried?.toString() ?? "");
  element("hurried").closest("div").hidden = !status?.hurried;
  write("unseen", status?.unseen?.toString() ?? "");
  element("unseen").closest("div").hidden = !status?.unseen;
  const caveat = status?.clockNote ?? "";
  element("delay").classList.toggle("partial", caveat !== "");
  element("delay").title = caveat;
}

export function showNotice(text) {
  write("notice-text", text);
  element("notice").hidden = text === "";
}

export function showPosition({ scan, frames, frame, span }, slice, paused) {
  write("scan-name", scan?.facts.name ?? "");
  write("scan-details", frame ? describeScan(scan.facts, Object.values(frame.images)[0].shape) : "");
  write("frame", frame?.index.toString() ?? "–");
  const ageMs = frame && (frames.at(-1).index - frame.index) * scan.facts.frameMs;
  write("age", paused && ageMs ? `· −${(ageMs / 1000).toFixed(2)} s` : "");
  Object.assign(element("scrub"), { min: span.first, max: span.last, value: frame?.index ?? 0, disabled: !frame });

  const slices = [...(scan?.slices.keys() ?? [])].sort((a, b) => a - b);
  const choice = element("slice");
  if ([...choice.options].map(({ value }) => value).join() !== slices.join()) {
    choice.replaceChildren(...slices.map((number) => new Option(`Slice ${number}`, number)));
  }
  if (choice.value !== String(slice)) choice.value = slice;
  choice.hidden = slices.length < 2;
}

function describeScan({ fovMm, frameMs }, [width, height]) {
  const parts = [`${width} × ${height}`, fovMm && `${Math.round(fovMm)} mm`, `${frameMs.toFixed(1)} ms a frame`];
  return parts.filter(Boolean).join(" · ");
}
