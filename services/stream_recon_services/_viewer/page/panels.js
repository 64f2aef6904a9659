// The grid of images and profiles: on screen, and as one picture for saving.

import { freshContext, sizeOf } from "./canvas.js";
import { drawImagePanel } from "./image-panel.js";
import { drawProfilePanel } from "./profile-panel.js";

const grid = document.querySelector("main");
const canvases = [...grid.querySelectorAll("canvas")];
const isImage = (canvas) => canvas.classList.contains("image");
const painterOf = (canvas) => (isImage(canvas) ? drawImagePanel : drawProfilePanel);
const visible = () => canvases.filter((canvas) => !canvas.hidden);

export function showPanels(shown, display) {
  Object.assign(grid.dataset, { layout: display.layout, tool: display.tool });
  grid.classList.toggle("profiles", display.profile);
  for (const canvas of canvases) {
    const { method } = canvas.dataset;
    // There are three profiles, and AME-NOW's takes the place of AME's.
    const hasPlace = method !== (display.layout === "ame-now" ? "ame" : "ame-now");
    canvas.hidden = !(isImage(canvas) ? display.methods.includes(method) : display.profile && hasPlace);
  }
  for (const canvas of visible()) {
    painterOf(canvas)(freshContext(canvas), sizeOf(canvas), canvas.dataset.method, shown, display);
  }
}

/** A canvas laid out as the grid is now, and a function that draws any frame on it. */
export function copyOfPanels(display) {
  const canvas = document.createElement("canvas");
  const even = (length) => 2 * Math.ceil((length * devicePixelRatio) / 2); // as video codecs need
  Object.assign(canvas, { width: even(grid.clientWidth), height: even(grid.clientHeight) });
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  const panels = visible().map((panel) => ({ panel, x: panel.offsetLeft, y: panel.offsetTop, size: sizeOf(panel) }));

  function draw(shown) {
    context.fillRect(0, 0, canvas.width / devicePixelRatio, canvas.height / devicePixelRatio);
    for (const { panel, x, y, size } of panels) {
      context.save();
      context.translate(x, y);
      context.clip(new Path2D(`M0 0H${size.width}V${size.height}H0z`));
      painterOf(panel)(context, size, panel.dataset.method, { ...shown, tag: "" }, display);
      context.restore();
    }
  }
  return { canvas, draw };
}
