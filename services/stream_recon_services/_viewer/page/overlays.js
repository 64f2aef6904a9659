// What is drawn over an image: the scale bar, the profile's line and the motion.

import { COLOURS, label, roundNumberBelow } from "./canvas.js";

const MOTION_COLOUR = "#4fd6e0";
const ARROW_GAIN = 3; // a frame's motion is a few pixels at most
const ARROW_SPACING = 11; // the least, in screen pixels
const STILL_PIXELS = 0.2;

export function drawScaleBar(context, { width, height }, side, fovMm) {
  if (!fovMm) return;
  const millimetres = roundNumberBelow((0.22 * Math.min(width, height) * fovMm) / side);
  drawRuler(context, 10, height - 10, (side * millimetres) / fovMm, `${millimetres} mm`);
}

export function drawRuler(context, x, y, length, text) {
  context.fillStyle = "#000b";
  context.fillRect(x - 1, y - 1, length + 2, 4);
  context.fillStyle = COLOURS.text;
  context.fillRect(x, y, length, 2);
  label(context, text, x, y - 10, { colour: COLOURS.text });
}

/** The filled end is the top of the profile. */
export function drawLine(context, toCanvas, line) {
  const [start, end] = line.map((place) => toCanvas.transformPoint(place));
  context.save();
  Object.assign(context, { strokeStyle: COLOURS.line, fillStyle: COLOURS.line, globalAlpha: 0.8 });
  context.stroke(new Path2D(`M${start.x} ${start.y}L${end.x} ${end.y}`));
  for (const point of [start, end]) {
    context.beginPath();
    context.arc(point.x, point.y, 3.5, 0, 2 * Math.PI);
    if (point === start) context.fill();
    else context.stroke();
  }
  context.restore();
}

/** Arrows along the motion since the frame before, which only AME's image carries. */
export function drawMotion(context, size, geometry, image) {
  if (!image?.motion) return;
  const { motion, motionStep, motionShape: [columns, rows], shape: [width, height] } = image;
  const toCanvas = geometry.toCanvas(size);
  const at = (x, y) => toCanvas.transformPoint({ x: (x + 0.5) / width - 0.5, y: (y + 0.5) / height - 0.5 });
  const step = Math.ceil((ARROW_SPACING * columns) / geometry.side(size));
  context.beginPath();
  for (let column = 0; column < columns; column += step) {
    for (let row = 0; row < rows; row += step) {
      const [x, y] = [column, row].map((n) => n * motionStep + (motionStep >> 1));
      const [dx, dy] = [motion[column * rows + row], motion[(columns + column) * rows + row]];
      if (Math.hypot(dx, dy) > STILL_PIXELS) traceArrow(context, at(x, y), at(x + ARROW_GAIN * dx, y + ARROW_GAIN * dy));
    }
  }
  Object.assign(context, { strokeStyle: MOTION_COLOUR, lineWidth: 1 });
  context.stroke();
  label(context, `Motion per frame × ${ARROW_GAIN}`, size.width - 10, size.height - 28, { align: "right", colour: MOTION_COLOUR });
}

function traceArrow(context, tail, tip) {
  const angle = Math.atan2(tip.y - tail.y, tip.x - tail.x);
  const head = Math.min(4, 0.6 * Math.hypot(tip.x - tail.x, tip.y - tail.y));
  context.moveTo(tail.x, tail.y);
  context.lineTo(tip.x, tip.y);
  for (const turn of [-0.5, 0.5]) {
    context.moveTo(tip.x, tip.y);
    context.lineTo(tip.x - head * Math.cos(angle + turn), tip.y - head * Math.sin(angle + turn));
  }
}
