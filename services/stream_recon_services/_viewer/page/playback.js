// Which frame is on screen: the newest, one that is held, or the next of a loop through the scan.

const LONGEST_STEP_MS = 250; // a hidden tab goes on where it was

export class Playback {
  scan = null; // the newest
  playing = false;
  speed = 1;
  #held = null;
  #index = 0; // with a fraction, while it plays
  #tickedAt = 0;

  /** Whether the screen has left the newest frame. */
  get held() {
    return this.#held !== null;
  }

  get paused() {
    return this.held && !this.playing;
  }

  get shownScan() {
    return this.#held ?? this.scan;
  }

  /** The frame that is wanted. It may be missing, or still on its way. */
  get index() {
    return this.held ? Math.floor(this.#index) : this.scan?.last;
  }

  /** The frames that can be shown, and the position of the one that is. */
  locate(slice, methods) {
    const frames = this.shownScan?.frames(slice, methods) ?? [];
    if (!this.held) return { frames, position: frames.length - 1 };
    const position = frames.findLastIndex((frame) => frame.index <= this.#index);
    return { frames, position: Math.max(0, position) };
  }

  /** Pauses on the frame with this number, or on the nearest one before it. */
  seek(index) {
    this.#held ??= this.scan;
    this.#index = Math.max(this.#held.first, Math.min(this.#held.last, index));
    this.playing = false;
  }

  /** From the frame that is held, or else from the start. */
  play() {
    if (!this.held) this.seek(-Infinity);
    this.playing = true;
    this.#tickedAt = performance.now();
  }

  /** Waits for a frame that is on its way, so that none is left out unseen. */
  tick() {
    const [scan, now] = [this.#held, performance.now()];
    const next = this.#index + (this.speed * Math.min(now - this.#tickedAt, LONGEST_STEP_MS)) / scan.frameMs;
    this.#tickedAt = now;
    if (scan.lacks(this.index)) return;
    const count = scan.last + 1 - scan.first;
    this.#index = scan.first + (Math.max(0, next - scan.first) % count);
  }

  resume() {
    this.#held = null;
    this.playing = false;
  }
}
