// What each button does: `run`, and optionally whether it is `on`, whether it is `ready`, and its `text`.

import { LAYOUTS } from "./history.js";
import { saveClip, savePicture } from "./save.js";

const ZOOM_STEP = 1.25;

export function createActions({ display, playback, shown, notify, draw, redraw }) {
  const { geometry } = display;
  const ready = () => shown().frame !== undefined;
  const choose = (setting, value) => [value, { run: () => (display[setting] = value), on: () => display[setting] === value }];
  const toggle = (setting) => [setting, { run: () => (display[setting] = !display[setting]), on: () => display[setting] }];
  let clipProgress = null;

  function step(count) {
    const { frames, position } = shown();
    playback.seek(frames[Math.max(0, Math.min(frames.length - 1, position + count))].index);
  }

  function changeSlice(count) {
    const slices = [...shown().scan.slices.keys()].sort((a, b) => a - b);
    display.slice = slices[slices.indexOf(display.slice) + count] ?? display.slice;
  }

  /** Saving copies the layout on screen, which may have still to follow the last key. */
  function laidOut() {
    draw();
    return shown();
  }

  async function clip() {
    try {
      await saveClip(laidOut(), display, (progress) => {
        clipProgress = progress;
        redraw();
      });
    } catch (error) {
      notify(`The clip was not saved: ${error.message}`);
    }
    clipProgress = null;
    redraw();
  }

  return {
    ...Object.fromEntries([
      ...LAYOUTS.map((layout) => choose("layout", layout)),
      ...["window", "line", "pan"].map((tool) => choose("tool", tool)),
      ...["profile", "motion", "smooth"].map(toggle),
    ]),
    auto: {
      run() {
        const { contrast } = shown();
        if (contrast.automatic) contrast.automatic = false;
        else contrast.reset();
      },
      on: () => shown().contrast?.automatic ?? true,
      ready,
    },
    "zoom-in": { run: () => geometry.zoomBy(ZOOM_STEP) },
    "zoom-out": { run: () => geometry.zoomBy(1 / ZOOM_STEP) },
    rotate: { run: () => geometry.rotate() },
    "flip-across": { run: () => geometry.flip(true, false) },
    "flip-down": { run: () => geometry.flip(false, true) },
    reset: { run: () => geometry.reset() },
    pause: {
      run: () => (playback.paused ? playback.resume() : step(0)),
      on: () => playback.paused,
      ready: () => playback.paused || ready(),
      text: () => (playback.paused ? "Resume" : "Pause"),
    },
    back: { run: (event) => step(event.shiftKey ? -10 : -1), ready },
    forward: { run: (event) => step(event.shiftKey ? 10 : 1), ready },
    oldest: { run: () => step(-Infinity), ready, keys: ["Home"] },
    newest: { run: () => step(Infinity), ready, keys: ["End"] },
    "previous-slice": { run: () => changeSlice(-1), ready, keys: ["ArrowUp"] },
    "next-slice": { run: () => changeSlice(1), ready, keys: ["ArrowDown"] },
    picture: { run: () => savePicture(laidOut(), display), ready },
    clip: {
      run: clip,
      ready: () => clipProgress === null && ready(),
      text: () => (clipProgress === null ? "Save clip" : `Saving ${Math.round(100 * clipProgress)}%`),
    },
    dismiss: { run: () => notify("") },
    help: { run: () => document.getElementById("help").showModal() },
  };
}
