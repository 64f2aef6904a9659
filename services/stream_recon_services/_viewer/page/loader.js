// Fetches the frames that the page lacks: those near the one shown, then those to measure, then the rest.

import { decodeImages } from "./connection.js";

const AT_ONCE = 32;
const RETRY_MS = 1000;

export class Loader {
  #busy = false;
  #onLoaded;

  constructor(onLoaded) {
    this.#onLoaded = onLoaded;
  }

  /** `runs`: [from, to] in the order of their urgency, where `to` is left out and may lie before `from`. */
  async load(scan, runs, isNeeded) {
    const run = !this.#busy && runs.map(([from, to]) => firstLack(scan, from, to)).find(Boolean);
    if (!run) return;
    this.#busy = true;
    try {
      const [from, to] = run;
      const answer = await fetch(`history?${new URLSearchParams({ scan: scan.facts.id, from, to })}`);
      if (!answer.ok) throw new Error(answer.statusText);
      if (answer.status === 204) scan.status = { ...scan.status, first: undefined };
      for (const image of decodeImages(await answer.arrayBuffer())) scan.add(image);
      const count = Number(answer.headers.get("X-Frames"));
      for (let n = 0; n < count; n++) scan.asked.add(from + n * Math.sign(to - from));
      scan.makeRoom(isNeeded);
    } catch {
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS)); // the state tells of a lost viewer
    }
    this.#busy = false;
    this.#onLoaded();
  }
}

function firstLack(scan, from, to) {
  const step = Math.sign(to - from);
  if (!Number.isFinite(to - from)) return null;
  while (from !== to && !scan.lacks(from)) from += step;
  let end = from;
  while (end !== to && scan.lacks(end) && Math.abs(end - from) < AT_ONCE) end += step;
  return end === from ? null : [from, end];
}
