// The top line: where the patient is, the score, and whether this is a simulation.

import { bar, div, html, slot } from "./dom.js";
import { fittingProgress } from "./fitting.js";
import { icon } from "./icons.js";
import { spaced } from "./pairing.js";
import { inOpening } from "./tuning.js";
import { words } from "./words.js";

function steps([reached, count]) {
  const dots = Array.from({ length: count }, (_, n) => div(n < reached ? "dot past" : n === reached ? "dot now" : "dot"));
  return html("div", { class: "steps", role: "img", "aria-label": words.step(reached + 1, count) }, dots);
}

function tally(view) {
  const progress = bar(words.progress);
  progress.set(view.done / view.total);
  const scored = !view.calibration;
  return [
    scored && html("div", { class: "score", role: "img", "aria-label": `${words.score} ${view.score}` }, icon("star"), view.score),
    view.total > 0 && progress.node,
    scored && div("streak", view.streak > 1 && [icon("flame"), words.streak(view.streak)]),
  ];
}

function opening({ phase, practice_left, practice_total }) {
  const progress = bar(words.progress);
  progress.set(1 - practice_left / practice_total);
  return [div("brand", words.tuning.name), phase !== "tuning" && progress.node];
}

export function header(node) {
  const show = slot(node);
  return (view) => {
    const fitting = view?.stage === "fitting" && fittingProgress(view);
    const counts = view?.stage === "running" && view.protocol !== "rest" && !view.feedback && [view.score, view.streak, view.done, view.total, view.calibration];
    const tuning = counts && inOpening(view) && [view.phase === "tuning", view.practice_left];
    const code = view?.stage === "home" && view.pairing_code;
    show(JSON.stringify([fitting, counts, tuning, code, view?.simulated]), () =>
      [
        fitting ? steps(fitting) : tuning ? opening(view) : counts ? tally(view) : div("brand", words.name),
        code && div("tag", words.pairingCode(spaced(code))),
        view?.simulated && div("tag simulated", words.simulated),
      ].flat(),
    );
  };
}
