// The WebSocket to the viewer process: decodes its messages, and reconnects by itself.

const SILENCE_MS = 4000; // the status comes several times a second
const RETRY_MS = 700;
let current = null;

/** Says something to the viewer process, if it is there. */
export function tell(...words) {
  if (current?.readyState === WebSocket.OPEN) current.send(words.join(" "));
}

/** Calls `onOpen()`, `onStatus(status)`, `onImage(image)` and `onLost(refused)` for as long as the page lives. */
export function connect(handlers) {
  const address = new URL("frames", location.href);
  address.protocol = address.protocol.replace("http", "ws");
  const socket = new WebSocket(address);
  current = socket;
  socket.onopen = handlers.onOpen;
  socket.binaryType = "arraybuffer";
  let watchdog = setTimeout(giveUp, SILENCE_MS);

  // A pulled cable closes nothing, so silence counts as a loss too.
  function giveUp() {
    clearTimeout(watchdog);
    socket.onmessage = socket.onclose = null;
    socket.close();
    handlers.onLost(false);
    setTimeout(reconnect, RETRY_MS, handlers);
  }

  socket.onclose = giveUp;
  socket.onmessage = ({ data }) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(giveUp, SILENCE_MS);
    // Only a few messages travel unanswered, so a slow page builds no backlog.
    socket.send("next");
    if (typeof data === "string") handlers.onStatus(JSON.parse(data));
    else for (const image of decodeImages(data)) handlers.onImage(image);
  };
}

/** A WebSocket does not tell why it failed, so a plain request finds out about the token. */
async function reconnect(handlers) {
  const request = { method: "HEAD", signal: AbortSignal.timeout(SILENCE_MS) };
  const answer = await fetch(".", request).catch(() => null);
  if (answer?.ok) return connect(handlers);
  handlers.onLost(answer?.status === 401);
  setTimeout(reconnect, RETRY_MS, handlers);
}

/** The counterpart of `PageFrame.encoded` in page_messages.py. */
export function* decodeImages(buffer) {
  for (let offset = 0; offset < buffer.byteLength; ) {
    const take = (bytes) => buffer.slice(offset, (offset += bytes));
    const headerBytes = new DataView(take(4)).getUint32(0, true);
    const image = JSON.parse(new TextDecoder().decode(take(headerBytes)));
    image.pixels = new Uint16Array(take(2 * image.shape[0] * image.shape[1]));
    if (image.motionShape) {
      image.motion = new Float32Array(take(8 * image.motionShape[0] * image.motionShape[1]));
    }
    yield image;
  }
}
