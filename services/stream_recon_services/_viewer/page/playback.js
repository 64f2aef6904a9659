// Which frame is on screen: the newest, or one of those that were kept at the pause.

export class Playback {
  scan = null; // the newest
  #held = null;
  #index = 0;

  get paused() {
    return this.#held !== null;
  }

  get shownScan() {
    return this.#held ?? this.scan;
  }

  /** The frames that can be shown, and the position of the one that is. */
  locate(slice, methods) {
    const frames = this.shownScan?.frames(slice, methods) ?? [];
    if (!this.paused) return { frames, position: frames.length - 1 };
    const position = frames.findLastIndex((frame) => frame.index <= this.#index);
    return { frames, position: Math.max(0, position) };
  }

  /** Pauses on the frame with this number, or on the nearest one before it. */
  seek(index) {
    this.#held ??= this.scan.frozen();
    this.#index = index;
  }

  resume() {
    this.#held = null;
  }
}
