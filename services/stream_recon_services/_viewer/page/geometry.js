// Zoom, pan, rotation and flips. A place in the image is given in fields of view, from its centre.

const MIN_ZOOM = 0.5;
const MAX_ZOOM = 16;

export class Geometry {
  constructor() {
    this.reset();
  }

  reset() {
    this.zoom = 1;
    this.centre = { x: 0, y: 0 };
    this.orientation = new DOMMatrix();
  }

  // Both act on what is on screen, whatever was done to it before.
  rotate() {
    this.orientation.preMultiplySelf(new DOMMatrix([0, 1, -1, 0, 0, 0]));
  }

  flip(across, down) {
    this.orientation.preMultiplySelf(new DOMMatrix([across ? -1 : 1, 0, 0, down ? -1 : 1, 0, 0]));
  }

  /** The place `fixed` stays where it is on screen. */
  zoomBy(factor, fixed = this.centre) {
    const zoom = Math.max(MIN_ZOOM, Math.min(MAX_ZOOM, this.zoom * factor));
    const part = 1 - this.zoom / zoom;
    this.zoom = zoom;
    this.panBy(part * (fixed.x - this.centre.x), part * (fixed.y - this.centre.y));
  }

  panBy(x, y) {
    this.centre = insideImage({ x: this.centre.x + x, y: this.centre.y + y });
  }

  /** The length of the field of view on a canvas of this size. */
  side({ width, height }) {
    return this.zoom * Math.min(width, height);
  }

  /** The transform from places in the image to a canvas of this size. */
  toCanvas(size) {
    return new DOMMatrix()
      .translate(size.width / 2, size.height / 2)
      .scale(this.side(size))
      .multiply(this.orientation)
      .translate(-this.centre.x, -this.centre.y);
  }
}

export function insideImage({ x, y }) {
  const clamp = (value) => Math.max(-0.5, Math.min(0.5, value));
  return { x: clamp(x), y: clamp(y) };
}
