// Holds the page's state, and redraws when any of it changes.

import { createActions } from "./actions.js";
import { connect, tell } from "./connection.js";
import { bindControls } from "./controls.js";
import { showDelays } from "./delay-chart.js";
import { Geometry } from "./geometry.js";
import { LAYOUTS, METHODS, Scan } from "./history.js";
import { showPanels } from "./panels.js";
import { Playback } from "./playback.js";
import { watchPointer } from "./pointer.js";
import { showFigures, showNotice, showPosition, showState } from "./readouts.js";
import { describeState } from "./state.js";

const STATE_CHECK_MS = 250;
const IS_TIMED = new URLSearchParams(location.search).has("timed"); // by `profile --browser`

const playback = new Playback();
const link = { status: null, lost: false, refused: false, advancedAt: 0, newest: null, noticeId: null };
const display = {
  layout: LAYOUTS.find((layout) => `#${layout}` === location.hash) ?? "all",
  tool: "window",
  slice: 0,
  profile: true,
  motion: false,
  smooth: true,
  geometry: new Geometry(),
  line: [{ x: 0, y: -0.3 }, { x: 0, y: 0.3 }],
  get methods() {
    return this.layout === "all" ? METHODS : [this.layout];
  },
  /** The motion comes with AME's image, so the other methods wait for it while it is drawn. */
  get needed() {
    return this.motion && this.layout !== "ame-now" ? [...this.methods, "ame"] : this.methods;
  },
};

/** The frame on screen, the frames around it, and its window. */
function shown() {
  const scan = playback.shownScan;
  if (scan && !scan.slices.has(display.slice)) display.slice = Math.min(...scan.slices.keys());
  const { frames, position } = playback.locate(display.slice, display.needed);
  const last = frames.at(-1)?.index ?? 0;
  const span = { first: last - (scan?.capacity ?? 0), last };
  const contrast = scan?.contrasts.get(display.slice);
  return { scan, frames, position, span, frame: frames[position], contrast, preset: link.status?.preset };
}

let drawRequested = false;
let drawnState = "";
let drawnImage;
let toldLayout;

function redraw() {
  if (!drawRequested) requestAnimationFrame(draw);
  drawRequested = true;
}

function draw() {
  drawRequested = false;
  const now = shown();
  if (now.frame && (!playback.paused || now.contrast.unset)) now.contrast.follow(now.frame.images[display.methods[0]]);
  const state = describeState(link, playback);
  drawnState = state.title;
  showState(state);
  showPanels({ ...now, tag: state.name === "live" ? "" : state.title }, display);
  showDelays(now, playback.paused);
  showPosition(now, display.slice, playback.paused);
  showControls();
  if (display.layout !== toldLayout) tellLayout();
  if (IS_TIMED) tellDrawn(now.frame?.images[display.methods[0]]);
}

function tellLayout() {
  toldLayout = display.layout;
  tell("layout", toldLayout);
}

/** A timer that is set while drawing runs once the browser has painted. */
function tellDrawn(image) {
  if (image?.middleMs && image !== drawnImage) setTimeout(tell, 0, "drawn", image.index, image.middleMs);
  drawnImage = image;
}

/** The images are drawn again only if the state that they are tagged with has changed. */
function checkState() {
  const state = describeState(link, playback);
  showState(state);
  if (state.title !== drawnState) redraw();
}

/** Images that complete no new frame of the shown slice leave the screen as it is. */
function onImage(image) {
  if (playback.scan?.facts.id !== image.scan.id) playback.scan = new Scan(image.scan);
  playback.scan.add(image);
  const slice = playback.scan.slices.has(display.slice) ? display.slice : image.slice;
  const newest = playback.scan.frames(slice, display.needed).at(-1);
  if (newest && newest === link.newest) return;
  Object.assign(link, { newest, advancedAt: performance.now() });
  if (!playback.paused) redraw();
}

function onStatus(status) {
  // A dismissed notice comes back only if it, or the scan, changes.
  const noticeId = `${status.scan} ${status.notice}`;
  if (noticeId !== link.noticeId) showNotice(status.notice);
  Object.assign(link, { status, lost: false, refused: false, noticeId });
  showFigures(status);
  checkState();
}

function onLost(refused) {
  Object.assign(link, { status: null, lost: true, refused });
  showFigures(null);
  checkState();
}

const page = { display, playback, shown, draw, redraw, notify: showNotice };
const showControls = bindControls(createActions(page), redraw);
for (const canvas of document.querySelectorAll("canvas.image")) watchPointer(canvas, page);
document.getElementById("scrub").oninput = ({ target }) => {
  playback.seek(target.valueAsNumber);
  redraw();
};
document.getElementById("slice").onchange = ({ target }) => {
  display.slice = Number(target.value);
  redraw();
};
new ResizeObserver(redraw).observe(document.querySelector("main"));
setInterval(checkState, STATE_CHECK_MS);
connect({ onOpen: tellLayout, onImage, onStatus, onLost });
