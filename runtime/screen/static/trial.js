// The screens of a running session.

import { button } from "./buttons.js";
import { card, screen } from "./card.js";
import { cueOf } from "./cue.js";
import { bar, div, elapsed, html, setText, slot } from "./dom.js";
import { feedbackScreen } from "./feedback.js";
import { troubleScreen } from "./fitting.js";
import { game, meadow } from "./game.js";
import { emblem } from "./icons.js";
import { limbOf, limbPicture } from "./limbs.js";
import { outcome } from "./outcome.js";
import { newsScreen, practicePanel, restScreen } from "./tuning.js";
import { words } from "./words.js";

const ACTIVITY_ICONS = { still: "wave", "good-hand": "hand", talk: "talk", look: "eye" };

const isCue = (view) => view.phase === "prepare" || view.phase === "act";

function poseLimbs({ poses, liftDeg }, view) {
  const sided = view.label in poses && Object.keys(poses).length > 1;
  for (const [side, pose] of Object.entries(poses)) {
    const mine = !sided || view.label === side;
    const moved = view.stimulated in poses ? view.stimulated === side : mine;
    const angleDeg = view.joint?.angle_deg ?? (view.stimulating ? liftDeg : 0);
    // A rest cue has an aim too, lying flat, so that both cues put the same ink on the screen.
    const aimDeg = view.label === "rest" ? 0 : (view.joint?.target_deg ?? liftDeg);
    const aiming = isCue(view) || view.phase === "free" || (view.stimulating && Boolean(view.joint));
    const onlyOne = view.label === "rest" && side === "left" && "right" in poses && view.protocol === "left-right";
    pose(moved ? angleDeg : 0, mine && aiming && !onlyOne ? aimDeg : null);
  }
}

function trial(first) {
  const badge = div("badge-box");
  const showBadge = slot(badge);
  const word = html("h1", { "aria-live": "assertive" });
  const limb = limbPicture(first);
  const angle = div("angle");
  const timing = first.protocol === "ankle-mrcp" ? bar(words.cue.timing, "timing") : null;
  const play = game();
  const node = div(
    "split trial",
    div(`art cue ${limbOf(first)}`, div("ask", badge, word), div("limb", limb.node, angle), timing?.node),
    first.practice_left > 0 ? div("art practice", practicePanel()) : div("art", play.node),
  );
  function update(view) {
    const [text, draw] = cueOf(view);
    setText(word, text);
    showBadge([view.phase, view.label, text].join(), draw);
    node.dataset.phase = view.phase;
    node.dataset.label = view.label ?? "";
    node.classList.toggle("stimulating", view.stimulating);
    poseLimbs(limb, view);
    const { joint } = view;
    const degrees = [joint?.angle_deg, joint?.target_deg].filter(Number.isFinite).map((each) => words.degrees(Math.round(each)));
    setText(angle, degrees.length === 2 ? words.outOf(...degrees) : degrees.join(""));
    timing?.set(view.phase === "prepare" ? elapsed(view) : Number(view.phase === "act"));
    const won = view.phase === "free" ? view.stimulating : ["hit", "early"].includes(outcome(view));
    play.update(view.evidence, view.score, won);
  }
  return { node, update };
}

function countdown(drawing, text, buttons) {
  const left = bar(words.timeLeft);
  return { node: card(drawing, text, buttons, left.node), update: (view) => left.set(1 - elapsed(view)) };
}

function longRestScreen({ activity }) {
  return screen(`long-rest-${activity}`, () => countdown(emblem(ACTIVITY_ICONS[activity]), words.longRest[activity], []));
}

export function runningScreen(view, send) {
  const resume = () => button("go", "play", words.resume, () => send("start"));
  if (view.phase === "paused") return screen("paused", () => card(emblem("pause"), words.paused, [resume()]));
  if (view.phase === "break" && view.model_failed && !view.done) {
    return screen("model-failed", () => countdown(emblem("heart"), words.tuning.failed, [resume()]));
  }
  if (view.phase === "break") {
    return screen("break", () => countdown(meadow(view.score, 0), words.break, [resume()]));
  }
  // Talking may spoil the signal for a moment, and is still what is asked for.
  if (view.activity && view.activity !== "still") return longRestScreen(view);
  // Never over a cue or a train. The device holds the next trial until the signal is clean.
  const trouble = !isCue(view) && !view.stimulating && troubleScreen();
  if (trouble) return trouble;
  if (view.activity) return longRestScreen(view);
  if (view.phase === "tuning") return restScreen();
  if (view.news && !isCue(view) && !view.stimulating) return newsScreen(view);
  if (view.feedback) return feedbackScreen(view);
  if (view.protocol === "rest") return screen("eyes-closed", () => countdown(emblem("asleep"), words.eyesClosed, []));
  return screen("trial", () => trial(view), view.protocol, view.muscle, view.side, view.practice_left > 0);
}
