// One method's x-t profile: the line runs downwards, and time rightwards up to the frame shown.

import { Bitmap, COLOURS, label, roundNumberBelow } from "./canvas.js";
import { drawRuler } from "./overlays.js";

const COLUMN_WIDTH = 4;
const GAP = 0xff241a14; // a frame that is missing is dark blue, which no image is
const bitmap = new Bitmap();
const sampled = new WeakMap(); // image -> { line, values }

export function drawProfilePanel(context, size, method, shown, display) {
  const { scan, frames, frame, contrast } = shown;
  if (frame) {
    const columns = Math.max(1, Math.min(scan.capacity, Math.floor(size.width / COLUMN_WIDTH)));
    const first = frame.index - columns + 1;
    const rows = countSamples(display.line, Object.values(frame.images)[0].shape);
    const picture = bitmap.paint(columns, rows, (words) => {
      words.fill(GAP);
      for (const { index, images: { [method]: image } } of frames) {
        if (!image || index < first || index > frame.index) continue;
        const shade = contrast.shader(image);
        const values = valuesAlong(display.line, image, rows);
        for (let row = 0; row < rows; row++) words[row * columns + index - first] = shade(values[row]);
      }
    });
    context.imageSmoothingEnabled = display.smooth;
    context.drawImage(picture, 0, 0, size.width, size.height);

    const spanSeconds = (columns * scan.facts.frameMs) / 1000;
    const seconds = roundNumberBelow(spanSeconds / 3);
    drawRuler(context, 10, size.height - 10, (size.width * seconds) / spanSeconds, `${seconds} s`);
  }
  label(context, `${method.toUpperCase()}  x-t`, 10, 13, { colour: COLOURS.text });
}

/** About one for each pixel of the line's length. */
function countSamples([start, end], [width, height]) {
  return 1 + Math.max(1, Math.round(Math.hypot((end.x - start.x) * width, (end.y - start.y) * height)));
}

function valuesAlong(line, image, count) {
  if (sampled.get(image)?.line !== line) {
    const [start, end] = line;
    const values = Float32Array.from({ length: count }, (_, n) => {
      const part = n / (count - 1);
      return interpolate(image, start.x + part * (end.x - start.x), start.y + part * (end.y - start.y));
    });
    sampled.set(image, { line, values });
  }
  return sampled.get(image).values;
}

function interpolate({ pixels, shape: [width, height] }, placeX, placeY) {
  const [x, right] = cell(placeX, width);
  const [y, down] = cell(placeY, height);
  const column = (n) => (1 - down) * pixels[n * height + y] + down * pixels[n * height + y + 1];
  return (1 - right) * column(x) + right * column(x + 1);
}

/** The pixel before a place, and how far past that pixel's centre the place lies. */
function cell(place, pixels) {
  const position = Math.max(0, Math.min(pixels - 1, (place + 0.5) * pixels - 0.5));
  const before = Math.min(pixels - 2, Math.floor(position));
  return [before, position - before];
}
