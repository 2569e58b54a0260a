// Asks the server for what is new, again and again. It asks only when ready, so it can never fall behind.

import { request } from "../common/api.js";
import { sleep, steadyS } from "../common/clock.js";

const BUSY_S = 0.022; // Well inside the 40 ms between traces.
const QUIET_S = 0.2;
const AWAY_S = 0.5;

/** `pictures()` names the trace and plot topics in view. `onReply` gets each reply, and `onError` each failure. */
export async function runFeed({ pictures, onReply, onError }) {
  let after = 0;
  let busyUntilS = 0;
  for (;;) {
    const askedS = steadyS();
    const query = new URLSearchParams([
      ["after", after],
      ...(document.hidden ? [] : pictures()).map((topic) => ["picture", topic]),
    ]);
    const reply = await request(`live?${query}`)
      .then((response) => response.arrayBuffer())
      .then(unpack)
      .catch(onError);
    if (reply) {
      after = reply.serial;
      if (reply.messages.some(({ topic }) => topic !== "status/")) busyUntilS = askedS + 1;
      try {
        onReply(reply, askedS);
      } catch (error) {
        reportError(error); // One message that cannot be drawn must not end the feed.
      }
    }
    const pauseS = !reply || document.hidden ? AWAY_S : askedS < busyUntilS ? BUSY_S : QUIET_S;
    // When late, ask at once: the server then answers while the browser paints.
    if (steadyS() < askedS + pauseS) await sleep(askedS + pauseS - steadyS());
  }
}

/** The reverse of `pack` in board.py. */
function unpack(buffer) {
  let offset = 8;
  const next = (size) => {
    const part = buffer.slice(offset, offset + size);
    offset += 8 * Math.ceil(size / 8);
    return part;
  };
  const reply = JSON.parse(new TextDecoder().decode(next(new DataView(buffer).getUint32(0, true))));
  for (const message of reply.messages) message.arrays = message.sizes.map(next);
  return reply;
}
