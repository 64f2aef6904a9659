// Dragging and the wheel on an image.

import { sizeOf } from "./canvas.js";
import { insideImage } from "./geometry.js";

const GRIP_PIXELS = 9;
const CLICK_PIXELS = 3;

export function watchPointer(canvas, { display, shown, redraw }) {
  const { geometry } = display;
  const toCanvas = () => geometry.toCanvas(sizeOf(canvas));
  const placeOf = ({ x, y }) => toCanvas().inverse().transformPoint({ x, y });
  const pointOf = (event) => {
    const { left, top } = canvas.getBoundingClientRect();
    return { x: event.clientX - left, y: event.clientY - top };
  };
  const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);

  /** The function (from, to) that a drag with this start applies at each move. */
  function chooseDrag(event, start) {
    if (event.button !== 0 || (display.tool === "pan" && !event.shiftKey)) {
      return (from, to) => geometry.panBy(placeOf(from).x - placeOf(to).x, placeOf(from).y - placeOf(to).y);
    }
    const gripped = display.line.findIndex((end) => distance(toCanvas().transformPoint(end), start) < GRIP_PIXELS);
    if (display.profile && gripped >= 0) {
      return (_, to) => (display.line = display.line.with(gripped, insideImage(placeOf(to))));
    }
    if (display.tool === "line" || event.shiftKey) {
      return (_, to) => (display.line = [start, to].map((point) => insideImage(placeOf(point))));
    }
    return (from, to) => shown().contrast?.drag(to.x - from.x, to.y - from.y);
  }

  canvas.onpointerdown = (event) => {
    const start = pointOf(event);
    const drag = chooseDrag(event, start);
    const line = display.line;
    let last = start;
    canvas.setPointerCapture(event.pointerId);
    canvas.onpointermove = (move) => {
      const point = pointOf(move);
      if (last === start && distance(point, start) < CLICK_PIXELS) return;
      drag(last, point);
      last = point;
      redraw();
    };
    // Showing the profiles moves the images, so it waits until the line is drawn.
    canvas.onpointerup = canvas.onpointercancel = () => {
      canvas.onpointermove = canvas.onpointerup = canvas.onpointercancel = null;
      display.profile ||= display.line !== line;
      redraw();
    };
  };
  canvas.oncontextmenu = (event) => event.preventDefault();
  canvas.ondblclick = () => {
    display.layout = display.layout === "all" ? canvas.dataset.method : "all";
    redraw();
  };
  const zoom = (event) => {
    event.preventDefault();
    geometry.zoomBy(Math.exp(-event.deltaY / 500), placeOf(pointOf(event)));
    redraw();
  };
  canvas.addEventListener("wheel", zoom, { passive: false });
}
