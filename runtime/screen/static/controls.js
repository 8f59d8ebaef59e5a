// Stop, Pause and Weaker, which keep their places for the whole session. Any key stops too.

import { button } from "./buttons.js";
import { html, setText } from "./dom.js";
import { inSession } from "./link.js";
import { unsentStrength } from "./outbox.js";
import { words } from "./words.js";

const STOP_GAP_MS = 200; // a palm on the keyboard must not exceed the device's message rate
const WEAKER_STEP = 0.1;

/** Gives `update(view, connected)`, where `view` is the last one seen. */
export function controls(footer, send, post) {
  let stoppedAt = -Infinity;
  let deviceStrength = 1;
  function stop() {
    if (footer.hidden || performance.now() - stoppedAt < STOP_GAP_MS) return;
    stoppedAt = performance.now();
    send("stop");
  }
  function weaken() {
    const to = Math.min(deviceStrength, unsentStrength()) - WEAKER_STEP;
    post("weaker", { to: Math.max(WEAKER_STEP, Number(to.toFixed(2))) });
  }
  const weaker = button("plain weaker", "weaker", words.weaker, weaken);
  const strength = weaker.appendChild(html("small"));
  const pause = button("plain pause", "pause", words.pause, () => send("pause"));
  footer.append(weaker, pause, button("stop", "stop", words.stop, stop, { settleMs: 0 }));
  footer.hidden = true;
  addEventListener("keydown", (event) => {
    if (footer.hidden) return;
    event.preventDefault();
    stop();
  });

  return (view, connected) => {
    footer.hidden = !inSession(view);
    if (footer.hidden) return;
    deviceStrength = view.strength ?? 1;
    // Once turned down as far as it goes, it stays to show the strength.
    weaker.hidden = view.stage === "opening" || (!view.can_weaken && !(view.strength < 1 && view.channels?.length));
    weaker.disabled = !view.can_weaken || view.strength <= WEAKER_STEP;
    setText(strength, view.strength < 1 ? words.strength(Math.round(100 * view.strength)) : "");
    pause.hidden = view.stage !== "running";
    pause.disabled = !connected || view.phase === "paused";
  };
}
