// The cue: a badge and a word. Cue times become training labels, so a decoder must not be able to
// learn the screen. The rest and attempt badges have the same area, ink and luminance.

import { circle, group, path, rect, svg } from "./dom.js";
import { glyph } from "./icons.js";
import { limbOf } from "./limbs.js";
import { outcome } from "./outcome.js";
import { words } from "./words.js";

const RESULT_ICONS = { hit: "star", early: "clock", miss: "heart", helped: "heart", "bad signal": "offline", stirred: "wave" };

const badge = (classes, ...parts) =>
  svg("svg", { class: `badge ${classes}`, viewBox: "-48 -48 96 96", "aria-hidden": true }, ...parts);

const iconBadge = (classes, name) =>
  badge(classes, circle("ground", 0, 0, 46), group("scale(2.4) translate(-12 -12)", glyph(name)));

function askBadge(label, classes) {
  if (label === "rest") return badge(`rest ${classes}`, rect("ground", -41.45, -41.45, 82.9, 82.9, 16), rect("ink", -31, -11, 62, 22, 9));
  const arrow = path("ink", "M0-30 26-2H10v28h-20V-2h-16z");
  return badge(`attempt ${classes}`, circle("ground", 0, 0, 46), group(`rotate(${{ left: -90, right: 90 }[label] ?? 0})`, arrow));
}

function askWord(view) {
  if (["rest", "left", "right"].includes(view.label)) return words.cue[view.label];
  if (view.label !== "move") return view.label; // a class that the therapist named
  return limbOf(view) === "other" ? words.cue.move : words.cue.lift;
}

/** The word for this view, and a function that draws its badge. */
export function cueOf(view) {
  const result = outcome(view);
  if (view.phase === "prepare") return [words.cue.prepare, () => askBadge(view.label, "soon")];
  if (view.phase === "act") return [askWord(view), () => askBadge(view.label, "")];
  if (view.phase === "feedback" && result) {
    const word = result === "bad signal" && view.radio_ok === false ? words.radio[0] : words.results[result];
    return [word, () => iconBadge(result === "hit" ? "won" : "quiet", RESULT_ICONS[result] ?? "check")];
  }
  if (view.phase !== "free") return [words.cue.relax, () => iconBadge("quiet", "wave")];
  if (view.stimulating) return [words.results.hit, () => iconBadge("won", "star")];
  return [words.cue.free, () => askBadge("move", "")];
}
