// What the user has chosen to see.

import { Geometry } from "./geometry.js";

export const SIDE_BY_SIDE = ["ame", "nlinv", "nlinv-med"];
const ORDER = ["image", ...SIDE_BY_SIDE, "ame-now", "velocity", "phase"];
const LIVE = [...SIDE_BY_SIDE, "ame-now"];

export class Display {
  chosen = LIVE.includes(location.hash.slice(1)) ? [location.hash.slice(1)] : SIDE_BY_SIDE;
  isUsual = !location.hash; // until the user chooses, each scan gets the panels that suit it
  offered = LIVE;
  lead = "ame";
  tool = "window";
  slice = 0;
  allSlices = false;
  profile = true;
  motion = false;
  smooth = true;
  follow = false;
  geometry = new Geometry();
  line = [{ x: 0, y: -0.3 }, { x: 0, y: 0.3 }];
  pointer = null; // the panel and the place under it

  /** Makes the choices fit the scan that is shown. */
  adapt(scan) {
    if (!scan) return;
    const rank = (method) => (ORDER.includes(method) ? ORDER.indexOf(method) : ORDER.length);
    const all = new Set([...(scan.facts.isFile ? [] : LIVE), ...scan.methods]);
    if (scan.facts.preset === "paper") all.delete("ame-now");
    this.offered = [...all].sort((a, b) => rank(a) - rank(b));
    this.lead = scan.facts.lead;
    this.geometry.extent = scan.grid.extent;
    if (!scan.slices.has(this.slice)) this.slice = scan.sliceNumbers[0];
    if (this.isUsual) this.chosen = this.#usual(scan);
  }

  choose(methods) {
    Object.assign(this, { chosen: methods, isUsual: false });
  }

  toggle(method) {
    const others = this.methods.filter((each) => each !== method);
    if (others.length) this.choose(this.methods.includes(method) ? others : [...others, method]);
  }

  get methods() {
    const methods = this.offered.filter((method) => this.chosen.includes(method));
    return methods.length ? methods : [this.lead];
  }

  /** The motion comes with the leading image, so the others wait for it while it is drawn. */
  get needed() {
    const needsLead = this.methods.includes("velocity") || (this.motion && this.methods.join() !== "ame-now");
    return needsLead ? [...this.methods, this.lead] : this.methods;
  }

  #usual({ facts, methods }) {
    if (facts.firstPanel) return [facts.firstPanel];
    if (methods.has("velocity")) return [this.lead, "velocity"];
    return facts.isFile ? [this.lead] : SIDE_BY_SIDE;
  }
}
