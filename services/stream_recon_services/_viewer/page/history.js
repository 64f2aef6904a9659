// The last ten seconds of a scan, with the images of one frame kept together.

import { Contrast } from "./contrast.js";

export const METHODS = ["ame", "nlinv", "nlinv-med"]; // side by side
export const LAYOUTS = ["all", ...METHODS, "ame-now"];
const HISTORY_MS = 10_000;
const MAX_BYTES = 400e6;
const MAX_FRAMES = 2000;

export class Scan {
  /** `facts` holds id, name, fovMm and frameMs. */
  constructor(facts) {
    this.facts = facts;
    this.slices = new Map(); // slice number -> frames { index, images: { method: image } }, oldest first
    this.contrasts = new Map();
    this.capacity = 1;
  }

  add(image) {
    this.facts = image.scan;
    if (!this.slices.has(image.slice)) {
      this.slices.set(image.slice, []);
      this.contrasts.set(image.slice, new Contrast());
    }
    const frames = this.slices.get(image.slice);
    const before = frames.findLastIndex((frame) => frame.index <= image.index);
    if (frames[before]?.index === image.index) frames[before].images[image.method] = image;
    else frames.splice(before + 1, 0, { index: image.index, images: { [image.method]: image } });

    const frameBytes = METHODS.length * image.pixels.byteLength * this.slices.size;
    const limit = Math.min(HISTORY_MS / this.facts.frameMs, MAX_BYTES / frameBytes, MAX_FRAMES);
    this.capacity = Math.max(2, Math.ceil(limit));
    // Counted from AME, which is the last to arrive.
    if (image.method === "ame") {
      while (frames[0].index < image.index - this.capacity) frames.shift();
    }
  }

  /** The frames of a slice that have an image for each of `methods`. */
  frames(slice, methods) {
    const frames = this.slices.get(slice) ?? [];
    return frames.filter((frame) => methods.every((method) => method in frame.images));
  }

  /** A copy that later frames neither extend nor push out. The window stays shared. */
  frozen() {
    const slices = new Map([...this.slices].map(([slice, frames]) => [slice, [...frames]]));
    return Object.assign(new Scan(this.facts), this, { slices });
  }
}
