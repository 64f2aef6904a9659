// What each button does: `run`, and optionally whether it is `on`, `ready` and `offered`, and its `text`.
// Those four are given what is shown.

import { SIDE_BY_SIDE } from "./display.js";
import { Region, Vessel } from "./measures.js";
import { saveClip, savePicture, saveTable } from "./save.js";
import { curvesTable, profileTable } from "./tables.js";

const ZOOM_STEP = 1.25;

export function createActions({ display, playback, shown, notify, draw, redraw }) {
  const { geometry } = display;
  const ready = ({ frame }) => frame !== undefined;
  const choose = (setting, value) => [value, { run: () => (display[setting] = value), on: () => display[setting] === value }];
  const toggle = (setting) => [setting, { run: () => (display[setting] = !display[setting]), on: () => display[setting] }];
  let clipProgress = null;
  let isMeasuring = false;

  /** Over frames without an image, but not over those that have only still to be fetched. */
  function step(count) {
    const { scan, frames, position, frame } = shown();
    const wanted = Math.max(scan.first, Math.min(scan.last, frame.index + count));
    playback.seek(scan.lacks(wanted) ? wanted : frames[Math.max(0, Math.min(frames.length - 1, position + count))].index);
  }

  function changeSlice(count) {
    const slices = shown().scan.sliceNumbers;
    display.slice = slices[slices.indexOf(display.slice) + count] ?? display.slice;
  }

  function pause() {
    if (!playback.paused) step(0);
    else if (shown().scan.facts.isFile) playback.play();
    else playback.resume();
  }

  function follow() {
    display.follow = !display.follow;
    for (const region of shown().scan.measures.filter((measure) => measure instanceof Region)) {
      region.follows = display.follow;
      region.restart();
    }
  }

  /** Alone, or with Shift beside the others. */
  const panel = (method) => [
    method,
    {
      run: (event) => (event.shiftKey ? display.toggle(method) : display.choose([method])),
      on: () => display.methods.includes(method),
      offered: () => display.offered.length > 1 && display.offered.includes(method),
    },
  ];
  const hasMotion = ({ frame }) => Boolean(frame && Object.values(frame.images).some(({ motion }) => motion));
  const isLive = ({ scan }) => !scan?.facts.isFile;
  const hasMeasures = ({ scan }) => scan?.measures.length > 0;

  /** Saving copies the layout on screen, which may have still to follow the last key. */
  function laidOut() {
    draw();
    return shown();
  }

  /** Once the measures have reached both ends of the scan, which may have still to be fetched. */
  async function saveCurves() {
    const now = shown();
    isMeasuring = true;
    const isWaiting = () => now.scan === playback.shownScan && now.curves.some(({ track }) => track && !track.isComplete);
    while (isWaiting()) await new Promise(requestAnimationFrame);
    saveTable(now, "curves", curvesTable(now));
    isMeasuring = false;
    redraw();
  }

  async function clip() {
    try {
      await saveClip(laidOut(), display, (progress) => {
        clipProgress = progress;
        redraw();
      });
    } catch (error) {
      notify("clip", error.message);
    }
    clipProgress = null;
    redraw();
  }

  return {
    ...Object.fromEntries([
      ...[...SIDE_BY_SIDE, "ame-now", "image", "velocity", "phase"].map(panel),
      ...["window", "line", "pan", "distance", "region"].map((tool) => choose("tool", tool)),
      ...["profile", "motion", "smooth"].map(toggle),
    ]),
    all: { run: () => display.choose(SIDE_BY_SIDE), offered: isLive },
    vessel: { ...choose("tool", "vessel")[1], offered: ({ scan }) => Vessel.canMeasure(scan) },
    "all-slices": { ...toggle("allSlices")[1], offered: ({ scan }) => scan?.slices.size > 1 },
    follow: { run: follow, on: () => display.follow, ready: hasMotion },
    undo: { run: () => shown().scan.measures.pop(), ready: hasMeasures },
    clear: { run: () => (shown().scan.measures = []), ready: hasMeasures },
    auto: {
      run() {
        const { contrast } = shown();
        if (contrast.automatic) contrast.automatic = false;
        else contrast.reset();
      },
      on: ({ contrast }) => contrast?.automatic ?? true,
      ready,
    },
    "zoom-in": { run: () => geometry.zoomBy(ZOOM_STEP) },
    "zoom-out": { run: () => geometry.zoomBy(1 / ZOOM_STEP) },
    rotate: { run: () => geometry.rotate() },
    "flip-across": { run: () => geometry.flip(true, false) },
    "flip-down": { run: () => geometry.flip(false, true) },
    reset: { run: () => geometry.reset() },
    pause: {
      run: pause,
      on: () => playback.paused,
      ready: (now) => playback.paused || ready(now),
      text: ({ scan }) => (!playback.paused ? "Pause" : scan.facts.isFile ? "Play" : "Resume"),
    },
    replay: {
      run: () => (playback.playing ? playback.resume() : playback.play()),
      on: () => playback.playing,
      ready,
      offered: isLive,
    },
    live: { run: () => playback.resume() },
    back: { run: (event) => step(event.shiftKey ? -10 : -1), ready },
    forward: { run: (event) => step(event.shiftKey ? 10 : 1), ready },
    oldest: { run: () => playback.seek(-Infinity), ready, keys: ["Home"] },
    newest: { run: () => playback.seek(Infinity), ready, keys: ["End"] },
    "previous-slice": { run: () => changeSlice(-1), ready, keys: ["ArrowUp"] },
    "next-slice": { run: () => changeSlice(1), ready, keys: ["ArrowDown"] },
    picture: { run: () => savePicture(laidOut(), display), ready },
    clip: {
      run: clip,
      ready: (now) => clipProgress === null && ready(now),
      text: () => (clipProgress === null ? "Save clip" : `Saving ${Math.round(100 * clipProgress)}%`),
    },
    "curves-table": {
      run: saveCurves,
      ready: ({ curves }) => curves.length > 0 && !isMeasuring,
      text: () => (isMeasuring ? "Measuring…" : "Save curves as CSV"),
    },
    "profile-table": { run: () => saveTable(shown(), "profile", profileTable(shown(), display)), ready },
    dismiss: { run: () => notify() },
    help: { run: () => document.getElementById("help").showModal() },
  };
}
