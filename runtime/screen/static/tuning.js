// Tuning in: the opening rest, the practice trials, and what comes of them.

import { card, screen } from "./card.js";
import { bar, div, elapsed, html } from "./dom.js";
import { emblem } from "./icons.js";
import { words } from "./words.js";

export const inOpening = (view) => view.phase === "tuning" || view.practice_left > 0;

export const leftOut = ({ electrodes = [] }) =>
  electrodes.filter((each) => each.left_out).map((each) => each.name).join(", ");

export function restScreen() {
  return screen("tuning", () => {
    const sofar = bar(words.tuning.sofar);
    // With no rest left, it only waits for the device to finish.
    const update = (view) => sofar.set(view.until_tick > view.since_tick ? elapsed(view) : 1);
    return { node: card(emblem("wave"), words.tuning.rest, [], sofar.node), update };
  });
}

/** Stands where the game will be. It never changes, so it says nothing of the cue. */
export function practicePanel() {
  const [title, advice] = words.tuning.practice;
  return div("say", html("h2", {}, title), html("p", {}, advice));
}

/** For a moment after tuning in, or after an electrode is left out. */
export function newsScreen(view) {
  if (view.news === "therapy") return screen("therapy-begins", () => card(emblem("star"), words.tuning.therapy));
  const text = words.tuning.leftOut(leftOut(view));
  return screen("left-out", () => card(emblem("check"), text), text);
}
