// Draws the measures on an image.

import { label } from "./canvas.js";

export function drawMeasures(context, toCanvas, { measures, grid }, slice, index) {
  for (const measure of measures.filter((each) => each.slice === slice)) {
    const circle = measure.results?.get(index)?.circle;
    const outline = measure.ends ?? (circle && outlineOf(circle, grid, measure.kind));
    if (!outline) continue;
    const points = outline.map((place) => toCanvas.transformPoint(place));
    context.save();
    Object.assign(context, { strokeStyle: measure.colour, fillStyle: measure.colour, lineWidth: 1.3 });
    context.stroke(new Path2D(`M${points.map(({ x, y }) => `${x} ${y}`).join("L")}`));
    for (const { x, y } of measure.ends ? points : []) context.fillRect(x - 2, y - 2, 4, 4);
    context.restore();
    const rightmost = points.reduce((a, b) => (b.x > a.x ? b : a));
    label(context, measure.text ?? measure.name, rightmost.x + 6, rightmost.y, { colour: measure.colour });
  }
}

/** A vessel is round in pixels, and a region in millimetres. */
function outlineOf({ x, y, radius, flattening: [cos, sin] = [0, 0] }, grid, kind) {
  const stretch = kind === "Vessel" ? 1 : grid.stretch;
  return Array.from({ length: 49 }, (_, n) => {
    const angle = (2 * Math.PI * n) / 48;
    const away = radius + cos * Math.cos(2 * angle) + sin * Math.sin(2 * angle);
    return grid.toPlace({ x: x + (away * Math.cos(angle)) / stretch, y: y + away * Math.sin(angle) * stretch });
  });
}
