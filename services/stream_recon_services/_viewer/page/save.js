// Saves the images and profiles as they are shown: one frame as a PNG, or all kept frames as a video.

import { copyOfPanels } from "./panels.js";

const VIDEO_TYPES = ["video/mp4;codecs=avc1", "video/webm;codecs=vp8", "video/webm", "video/mp4"];
const VIDEO_BITS_PER_SECOND = 12e6;

export function savePicture(shown, display) {
  const { canvas, draw } = copyOfPanels(display);
  draw(shown);
  canvas.toBlob((blob) => download(blob, `${stem(shown)}-frame-${shown.frame.index}.png`));
}

/** A browser records by the clock, so the frames play off screen at the scan's pace. */
export async function saveClip(shown, display, onProgress) {
  const mimeType = VIDEO_TYPES.find((type) => globalThis.MediaRecorder?.isTypeSupported(type));
  if (!mimeType) throw new Error("this browser cannot record video");
  const { frames, scan } = shown;
  const { canvas, draw } = copyOfPanels(display);
  const stream = canvas.captureStream();
  const recorder = new MediaRecorder(stream, { mimeType, videoBitsPerSecond: VIDEO_BITS_PER_SECOND });
  const recorded = new Promise((resolve, reject) => {
    recorder.ondataavailable = ({ data }) => resolve(data);
    recorder.onerror = ({ error }) => reject(error);
  });
  recorder.start();
  const startMs = performance.now();
  for (const [position, frame] of frames.entries()) {
    onProgress(position / frames.length);
    draw({ ...shown, frame });
    const nextIndex = frames[position + 1]?.index ?? frame.index + 1;
    const untilMs = startMs + (nextIndex - frames[0].index) * scan.facts.frameMs;
    await new Promise((resolve) => setTimeout(resolve, untilMs - performance.now()));
  }
  recorder.stop();
  for (const track of stream.getTracks()) track.stop();
  const video = await recorded;
  if (!video.size) throw new Error("the browser recorded nothing");
  const extension = mimeType.includes("mp4") ? "mp4" : "webm";
  download(video, `${stem(shown)}-frames-${frames[0].index}-${frames.at(-1).index}.${extension}`);
}

function stem({ scan }) {
  return scan.facts.name.replace(/[^\p{L}\p{N}]+/gu, "-").slice(0, 60).replace(/^-|-$/g, "") || "scan";
}

function download(blob, name) {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(URL.revokeObjectURL, 60_000, link.href);
}
