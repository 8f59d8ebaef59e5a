// The connectivity protocol: a resting baseline, then a balloon that rises with the sound.

import { card, screen } from "./card.js";
import { bar, elapsed, setText } from "./dom.js";
import { game } from "./game.js";
import { emblem } from "./icons.js";
import { soundIsAwake } from "./sound.js";
import { words } from "./words.js";

function baseline() {
  const measured = bar(words.feedback.measured);
  return {
    node: card(emblem("wave"), words.feedback.baseline, [], measured.node),
    update: (view) => measured.set(view.feedback.baseline_share),
  };
}

function listening() {
  const [play, left] = [game(), bar(words.timeLeft)];
  const node = card(play.node, words.feedback.listen, [], left.node);
  function update(view) {
    const { volume } = view.feedback;
    // Silence from a bad signal or a mute browser must not pass for the patient's failure.
    const state = volume === null ? "unclear" : soundIsAwake() ? "listen" : "mute";
    ["h1", "p"].forEach((tag, n) => setText(node.querySelector(tag), words.feedback[state][n]));
    play.update(volume, 0, false);
    left.set(1 - elapsed(view));
  }
  node.classList.add("listening");
  return { node, update };
}

export const feedbackScreen = ({ feedback }) =>
  feedback.baseline_share < 1 ? screen("baseline", baseline) : screen("listening", listening);
