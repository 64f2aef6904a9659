// Holds the page's state, and redraws when any of it changes.

import { createActions } from "./actions.js";
import { connect, tell } from "./connection.js";
import { bindControls } from "./controls.js";
import { curvesOf } from "./curves.js";
import { showDelays } from "./delay-chart.js";
import { Display } from "./display.js";
import { Scan } from "./history.js";
import { Loader } from "./loader.js";
import { Vessel } from "./measures.js";
import { showNotice } from "./notices.js";
import { showPanels } from "./panels.js";
import { Playback } from "./playback.js";
import { watchPointer } from "./pointer.js";
import { showChoices, showFigures, showPosition, showState, showValue } from "./readouts.js";
import { windowed } from "./shading.js";
import { describeState } from "./state.js";

const STATE_CHECK_MS = 250;
const MEASURING_MS = 10; // of each drawing, so that a long scan does not hold up the images
const NEAR_FRAMES = 64; // on each side of the one shown, these are fetched first and dropped last
const OPTIONS = new URLSearchParams(location.search);
const IS_TIMED = OPTIONS.has("timed"); // by `profile --browser`
const MAX_BYTES = 1e6 * Number(OPTIONS.get("memory")) || undefined;

const playback = new Playback();
const display = new Display();
const loader = new Loader(redraw);
const link = { status: null, lost: false, refused: false, advancedAt: 0, newest: null, noticeId: null };

/** The frame on screen, the frames around it, and what else belongs to it. */
function shown() {
  const scan = playback.shownScan;
  display.adapt(scan);
  const { frames, position } = playback.locate(display.slice, display.needed);
  const slices = scan && display.allSlices ? scan.sliceNumbers : [display.slice];
  const count = scan?.recentFrames ?? 0;
  const last = Math.min(frames.at(-1)?.index ?? 0, Math.max((frames[position]?.index ?? 0) + count / 2, scan?.first + count || 0));
  const all = { scan, frames, position, slices, recent: { first: last - count, last }, isHeld: playback.held };
  Object.assign(all, { curves: curvesOf(scan, slices), contrast: scan?.contrast(display.slice, display.lead) });
  all.at = (frame) => ({
    ...all,
    frame,
    frameOf: (slice) => (slice === display.slice ? frame : frame && scan.frames(slice, display.needed).findLast(({ index }) => index <= frame.index)),
  });
  return all.at(frames[position]);
}

let drawRequested = false;
let isTicking = false;
let drawnState = "";
let drawnFrame;
let drawnImage;
let toldMethods;

function redraw() {
  if (!drawRequested) requestAnimationFrame(draw);
  drawRequested = true;
}

function draw() {
  drawRequested = false;
  const isMeasuring = measure();
  const now = shown();
  followContrasts(now);
  if (display.tool === "vessel" && now.scan && !Vessel.canMeasure(now.scan)) display.tool = "window";
  const state = showStatus();
  drawnState = state.title;
  drawnFrame = now.frame;
  const isOld = state.name !== "live" && !now.scan?.facts.isFile;
  showPanels({ ...now, tag: isOld ? state.title : "" }, display, (canvas) => watchPointer(canvas, page));
  showDelays(now);
  showPosition(now, display);
  showValue(now, display.pointer);
  showChoices(display, (method) => (display.toggle(method), redraw()));
  showControls(now);
  if (display.methods.join() !== toldMethods) tellMethods();
  if (IS_TIMED) tellDrawn(now.frame?.images[display.methods[0]]);
  fetchLacking();
  if (isMeasuring) redraw();
  if (playback.playing && !isTicking) isTicking = Boolean(requestAnimationFrame(play));
}

/** Whether frames are left to measure. */
function measure() {
  const untilMs = performance.now() + MEASURING_MS;
  return (playback.shownScan?.measures ?? []).map((each) => each.extend?.(untilMs)).includes(true);
}

function followContrasts({ scan, slices, frameOf }) {
  for (const slice of slices) {
    const frame = frameOf(slice);
    // Methods that share a window leave it to the first of them.
    const images = frame ? display.methods.map((method) => windowed(scan, frame, method)).reverse() : [];
    for (const [contrast, image] of new Map(images.map((each) => [scan.contrast(slice, each.method), each]))) {
      if (!playback.paused || contrast.unset) contrast.follow(image);
    }
  }
}

function isNear(index) {
  return Math.abs(index - playback.index) <= NEAR_FRAMES;
}

/** A browser that cannot keep up with a live scan is not given the frames that it has missed, too. */
function fetchLacking() {
  const { shownScan: scan, index } = playback;
  if (!scan) return;
  const near = playback.held ? [[index, index + NEAR_FRAMES], [index, index - NEAR_FRAMES]] : [];
  const measured = scan.measures.flatMap((each) => each.wanted ?? []);
  const earlier = scan.isFull ? [] : [[link.status?.state === "live" ? scan.joinedAt : scan.last, scan.first - 1]];
  loader.load(scan, [...near, ...measured, ...earlier], isNear);
}

function play() {
  isTicking = playback.playing;
  if (!isTicking) return;
  requestAnimationFrame(play);
  playback.tick();
  const { frames, position } = playback.locate(display.slice, display.needed);
  if (frames[position] !== drawnFrame) draw();
  else fetchLacking();
}

function tellMethods() {
  toldMethods = display.methods.join();
  tell("shows", ...display.methods);
}

/** A timer that is set while drawing runs once the browser has painted. */
function tellDrawn(image) {
  if (image?.middleMs && image !== drawnImage) setTimeout(tell, 0, "drawn", image.index, image.middleMs);
  drawnImage = image;
}

/** Figures and notices are those of the scan on screen. Of a newer one, there is only word that it runs. */
function showStatus() {
  const { shownScan: scan, held } = playback;
  const state = describeState(link, playback);
  const isOutdated = held && Boolean(link.status) && link.status.scan !== scan.facts.id;
  const status = isOutdated ? { skipped: scan.status?.skipped, notice: scan.status?.notice, noticeKind: scan.status?.noticeKind } : link.status;
  showState(state, link.status?.file ?? (scan?.facts.isFile ? scan.facts.name : undefined));
  showFigures(status);
  const hasNewer = isOutdated && (link.status.scan !== null || link.status.state === "live");
  document.getElementById("newer").hidden = !hasNewer;
  document.getElementById("newer-verb").textContent = link.status?.state === "finished" ? "has been made" : "is running";
  // A dismissed notice comes back only if it, or the scan, changes.
  const noticeId = `${isOutdated ? scan.facts.id : status?.scan} ${status?.notice}`;
  if (status && noticeId !== link.noticeId) {
    showNotice(status.noticeKind, status.notice);
    link.noticeId = noticeId;
  }
  return state;
}

/** The images are drawn again only if the state that they are tagged with has changed. */
function checkState() {
  const { scan } = playback;
  if (scan && scan.facts.id === link.status?.scan) {
    const isNews = scan.status?.isRecorded !== link.status.isRecorded || !scan.status;
    scan.status = link.status;
    if (link.status.state === "read" && !playback.held) playback.play();
    if (isNews) redraw();
  }
  if (showStatus().title !== drawnState) redraw();
}

/** Images that complete no new frame of the shown slice leave the screen as it is. */
function onImage(image) {
  if (playback.scan?.facts.id !== image.scan.id) {
    playback.scan = Object.assign(new Scan(image, MAX_BYTES), { joinedAt: image.index });
    if (image.scan.isFile) playback.resume();
    if (image.scan.isFile) display.profile = false;
  }
  const { scan } = playback;
  scan.add(image);
  scan.makeRoom((index) => scan === playback.shownScan && isNear(index));
  if (scan === playback.shownScan) display.adapt(scan);
  const newest = scan.frames(scan.slices.has(display.slice) ? display.slice : image.slice, playback.held ? [scan.facts.lead] : display.needed).at(-1);
  const isShown = !playback.held && (image.values || (display.allSlices && image.slice !== display.slice));
  if (newest && newest === link.newest && !isShown) return;
  if (newest !== link.newest) Object.assign(link, { newest, advancedAt: performance.now() });
  if (!playback.held) redraw();
}

function onStatus(status) {
  Object.assign(link, { status, lost: false, refused: false });
  checkState();
  if (playback.paused) showPosition(shown(), display);
}

function onLost(refused) {
  Object.assign(link, { status: null, lost: true, refused });
  checkState();
}

const page = { display, playback, shown, draw, redraw, notify: showNotice };
const showControls = bindControls(createActions(page), shown, redraw);
const onInput = (id, use) => {
  document.getElementById(id).oninput = ({ target }) => {
    use(Number(target.value));
    redraw();
  };
};
onInput("scrub", (index) => playback.seek(index));
onInput("slice", (number) => (display.slice = number));
onInput("speed", (speed) => (playback.speed = speed));
new ResizeObserver(redraw).observe(document.querySelector("main"));
setInterval(checkState, STATE_CHECK_MS);
connect({ onOpen: tellMethods, onImage, onStatus, onLost });
