// Sounds, made on the spot.

import { inSession } from "./link.js";
import { outcome } from "./outcome.js";

const [G4, C5, E5, G5, C6] = [392, 523.25, 659.25, 783.99, 1046.5];
// Cue times become training labels, so rest and attempt are the same two notes, in either order.
const TUNES = {
  prepare: [G4],
  attempt: [C5, G5],
  rest: [G5, C5],
  hit: [E5, G5, C6],
  neutral: [E5],
  end: [C5, E5, G5, C6, G5, C6],
  attention: [G4, G4, G4],
};
const STEP_S = 0.13;
const RING_S = 0.4;
const HUM = [C5 / 2, G4, E5]; // high enough for a tablet's speaker
const HUM_GAIN = 0.12; // of each note, at full volume
const GLIDE_S = 0.12;
const HUM_LEASE_S = 1;

let context, hum;

export const soundIsAwake = () => context?.state === "running";

/** Browsers allow sound only after a touch. */
export function wakeSound() {
  context ??= new AudioContext({ latencyHint: "interactive" });
  context.resume();
}

function play(tune, look) {
  if (!soundIsAwake()) return;
  TUNES[tune].forEach((frequency, n) => {
    const start = context.currentTime + n * STEP_S;
    const tone = new OscillatorNode(context, { frequency, type: look === "playful" ? "triangle" : "sine" });
    const envelope = new GainNode(context, { gain: 0 });
    envelope.gain.setValueAtTime(0, start);
    envelope.gain.linearRampToValueAtTime(0.25, start + 0.01);
    envelope.gain.exponentialRampToValueAtTime(0.001, start + RING_S);
    tone.connect(envelope).connect(context.destination);
    tone.start(start);
    tone.stop(start + RING_S);
  });
}

/** The connectivity sound. It fades unless it is renewed, since a hidden page draws no frames. */
function setHum(volume) {
  if (!soundIsAwake() || !(hum || volume)) return;
  if (!hum) {
    hum = new GainNode(context, { gain: 0 });
    hum.connect(context.destination);
    for (const frequency of HUM) {
      const tone = new OscillatorNode(context, { frequency });
      tone.connect(hum);
      tone.start();
    }
  }
  const now = context.currentTime;
  hum.gain.cancelScheduledValues(now);
  hum.gain.setTargetAtTime(HUM_GAIN * volume, now, GLIDE_S);
  hum.gain.setTargetAtTime(0, now + HUM_LEASE_S, GLIDE_S);
}

function tuneFor(before, view) {
  if (!inSession(before)) return null;
  if (!view || view.stage === "fault") return "attention";
  if (before.stage !== "running") return null;
  if (view.stage === "summary") return "end";
  if (view.score > before.score) return "hit";
  if (view.news === "therapy" && before.news !== "therapy") return "neutral";
  if (before.feedback?.baseline_share < 1 && view.feedback?.baseline_share >= 1) return "neutral";
  if (view.phase === before.phase) return null;
  if (view.phase === "prepare") return "prepare";
  if (view.phase === "act") return view.label === "rest" ? "rest" : "attempt";
  // Someone whose eyes are closed cannot see a pause, and someone on a break may be looking away.
  if (view.phase === "paused" || before.phase === "break") return "neutral";
  if (view.activity || before.activity) return "neutral";
  return view.phase === "feedback" && outcome(view) !== "hit" ? "neutral" : null;
}

/** Plays what the change from one view to the next calls for. `view` is null with no connection. */
export function sound(before, view) {
  const tune = tuneFor(before, view);
  if (tune) play(tune, before.look);
  setHum((view?.stage === "running" && view.phase === "free" && view.feedback?.volume) || 0);
}
