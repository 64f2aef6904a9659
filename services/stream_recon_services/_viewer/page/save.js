// Saves the panels as they are shown, as a picture or as a video of ten seconds, and their numbers as CSV.

import { copyOfPanels } from "./panels.js";
import { videoOf } from "./video.js";

export function savePicture(shown, display) {
  const { canvas, draw } = copyOfPanels(display);
  draw(shown);
  canvas.toBlob((blob) => download(blob, `${stem(shown)}-frame-${shown.frame.index}.png`));
}

export async function saveClip(shown, display, onProgress) {
  const { scan, recent } = shown;
  const frames = shown.frames.filter(({ index }) => index >= recent.first && index <= recent.last);
  const { canvas, draw } = copyOfPanels(display);
  const [first, last] = [frames[0].index, frames.at(-1).index];
  const timesMs = [...frames.map(({ index }) => index), last + 1].map((index) => (index - first) * scan.frameMs);
  function drawAt(position) {
    onProgress(position / frames.length);
    draw(shown.at(frames[position]));
  }
  const video = await videoOf(canvas, drawAt, timesMs);
  download(video, `${stem(shown)}-frames-${first}-${last}.${video.type.includes("mp4") ? "mp4" : "webm"}`);
}

export function saveTable(shown, kind, text) {
  download(new Blob([text], { type: "text/csv" }), `${stem(shown)}-${kind}.csv`);
}

function stem({ scan }) {
  return scan.facts.name.replace(/[^\p{L}\p{N}]+/gu, "-").slice(0, 60).replace(/^-|-$/g, "") || "scan";
}

function download(blob, name) {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(URL.revokeObjectURL, 60_000, link.href);
}
