// Everything that a scan has over time: its measures, a plug-in's numbers, and its waveforms.

const WAVEFORMS = [["ECG", "#55c991"], ["Pulse", "#f0796f"], ["Breathing", "#6cb6e8"]];
const PLAIN = "#b4bfcb";

/** Each has a title, a unit, a colour, and `points(fromMs, toMs)`: [ms, value] in the order of time. */
export function curvesOf(scan, slices) {
  if (!scan) return [];
  const tracks = scan.measures.filter((measure) => measure.results && measure.isDrawn && slices.includes(measure.slice));
  const measured = tracks.map((track) => {
    const { title, unit, colour } = track;
    return { title, unit, colour, track, points: (...range) => between(track.points, ...range) };
  });
  const numbers = slices.flatMap((slice) =>
    [...(scan.values.get(slice) ?? [])].map(([name, byFrame]) => ({
      title: slices.length > 1 ? `${name}, slice ${slice}` : name,
      colour: PLAIN,
      points: (...range) => inOrder(between([...byFrame.values()], ...range)),
    })),
  );
  const waveforms = [...scan.waveforms].sort(([a], [b]) => a - b).map(([kind, pieces]) => {
    const [title, colour] = WAVEFORMS[kind] ?? [`Waveform ${kind}`, PLAIN];
    return { title, colour, isWaveform: true, points: (...range) => samplesOf(pieces, ...range) };
  });
  return [...measured, ...numbers, ...(scan.facts.frameMs ? waveforms : [])];
}

function between(points, fromMs, toMs) {
  return points.filter(([timeMs]) => timeMs >= fromMs && timeMs <= toMs);
}

function inOrder(points) {
  return points.sort((a, b) => a[0] - b[0]);
}

function samplesOf(pieces, fromMs, toMs) {
  const near = [...pieces.values()].filter(({ startMs, sampleMs, samples }) => startMs <= toMs && startMs + sampleMs * samples.length >= fromMs);
  near.sort((a, b) => a.startMs - b.startMs);
  return between(near.flatMap(({ startMs, sampleMs, samples }) => samples.map((value, n) => [startMs + n * sampleMs, value])), fromMs, toMs);
}
