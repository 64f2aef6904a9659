// Says how the image lies: by letters at its edges where that is known, and else by a plain mark.

import { COLOURS, label } from "./canvas.js";

const LETTERS = ["RL", "AP", "FH"]; // against and along DICOM's patient axes
const LEAST_PART = 0.3; // of a direction, for its letter to be added

export function drawOrientation(context, { width, height }, geometry, image) {
  const { a, b, c, d } = geometry.orientation;
  const marks = [];
  if (image.orientation && !image.orientationIsGuess) {
    const [x, y] = image.orientation;
    const style = { align: "center", colour: COLOURS.line, font: "600 13px" };
    const towards = (alongX, alongY) => lettersOf(x.map((part, n) => alongX * part + alongY * y[n]));
    label(context, towards(a, c), width - 16, height / 2, style);
    label(context, towards(-a, -c), 16, height / 2, style);
    label(context, towards(b, d), width / 2, height - 13, style);
    label(context, towards(-b, -d), width / 2, 16, style);
    return;
  }
  if (a * d - b * c < 0) marks.push("MIRRORED");
  else if (a !== 1) marks.push("TURNED");
  if (image.orientation) marks.push("Left and right unknown");
  marks.forEach((text, n) => {
    label(context, text, width / 2, 16 + 16 * n, { align: "center", colour: COLOURS.warning, font: "600 11px" });
  });
}

function lettersOf(direction) {
  const parts = [...direction.entries()].filter(([, part]) => Math.abs(part) > LEAST_PART);
  return parts.sort(([, p], [, q]) => Math.abs(q) - Math.abs(p)).map(([axis, part]) => LETTERS[axis][+(part > 0)]).join("");
}
