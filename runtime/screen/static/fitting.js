// From the cap to the Start button, one thing a screen.

import { button } from "./buttons.js";
import { card, note, screen } from "./card.js";
import { div, html, setText, slot } from "./dom.js";
import { padsPicture, radioPicture, seatPicture, switchPicture } from "./drawings.js";
import { blocks, capFits, capSlipped, leadFailing, leadProblem, onlyImpedance, radioFailing, radioWeak, steadied } from "./electrodes.js";
import { meadow } from "./game.js";
import { capAdvice, headMap } from "./head.js";
import { icon } from "./icons.js";
import { limbOf, limbPicture, padSides } from "./limbs.js";
import { STRONG } from "./outbox.js";
import { leftOut } from "./tuning.js";
import { words } from "./words.js";

const STEPS = ["cap", "skin", "pads", "seat", "switch", "test", "start"];
const MEASUREMENTS_BEFORE_GOING_ON = 2; // dry electrodes never get under the limit
const SORE_SETTLE_MS = 1000;

let tapped = 0; // how far this page has come, which the device's view may not show yet

export function forgetFitting() {
  tapped = 0;
}

function stepsOf({ channels = [], stop_switch }) {
  const skipped = [...(channels.length ? [] : ["skin", "pads", "seat", "test"]), stop_switch === "none" && "switch"];
  return STEPS.filter((step) => !skipped.includes(step));
}

const stepFrom = (view, first) => stepsOf(view).find((step) => STEPS.indexOf(step) >= first);
const stepOf = (view) => stepFrom(view, Math.max(tapped, STEPS.indexOf(view.fitting_step)));

export const fittingProgress = (view) => [stepsOf(view).indexOf(stepOf(view)), stepsOf(view).length];

const nextButton = (advance, text = words.next, iconName = "next") => button("go", iconName, text, advance);

/** Without `advance` it only shows what to fix, and leaves by itself. `send` is given in fitting. */
function capScreen(advance, send) {
  return screen(advance ? "cap" : "fix-cap", () => {
    const onward = advance && nextButton(advance);
    const anyway = advance && button("plain", "next", words.cap.anyway, advance);
    const without = send && button("plain", "next", words.cap.without(1), () => send("without"));
    const node = card(null, ["", ""], [onward, anyway, without]);
    const [showMap, showAdvice] = [".art", ".say"].map((part) => slot(node.querySelector(part)));
    const update = (view) => {
      // Impedance is measured only at the first step, so later it would be old news.
      const now = steadied(view, { impedance: Boolean(advance) });
      const [radio, fits] = [radioWeak(), capFits(view)];
      const lead = !radio && !now.some((each) => blocks(each) && each.problem !== "impedance") && leadProblem();
      const [title, advice] = radio ? words.radio : lead ? words.lead(lead) : capAdvice(now, fits);
      const spare = radio ? 0 : (view.spare?.length ?? 0);
      const aside = (view.measuring && words.cap.measuring) || (spare && !send && words.cap.mayWait) || (fits && leftOut(view) && words.cap.goesWithout(leftOut(view)));
      showMap(JSON.stringify(radio || lead || now), () => (radio ? radioPicture() : lead ? limbPicture(view).node : headMap(now)));
      showAdvice(title + advice + aside, () => [html("h1", {}, title), advice && html("p", {}, advice), aside && note(aside)]);
      if (without) {
        without.hidden = !spare;
        setText(without.querySelector("span"), words.cap.without(spare));
      }
      if (!advance) return;
      onward.disabled = !fits;
      anyway.hidden = radio || Boolean(lead) || !onlyImpedance(now) || view.measurements < MEASUREMENTS_BEFORE_GOING_ON;
      without.hidden ||= !anyway.hidden;
      onward.hidden = !(anyway.hidden && without.hidden);
    };
    return { node, update };
  }, Boolean(send));
}

/** What has been wrong with the signal for long enough to interrupt, if anything. */
export function troubleScreen(send = null) {
  if (radioFailing()) return screen("fix-radio", () => card(radioPicture(), words.radio));
  return capSlipped() || leadFailing() ? capScreen(null, send) : null;
}

// No suspends therapy and cannot be taken back. So each answer shows what it means, and No lies
// well away from the Next that came before it.
function skinScreen(view, advance, post) {
  function answer(sore, act) {
    const node = button(`answer level-${sore ? STRONG : 0}`, null, sore ? words.no : words.yes, act, sore ? { settleMs: SORE_SETTLE_MS } : {});
    const meaning = sore ? words.skin.sore : words.skin.fine;
    node.setAttribute("aria-description", meaning);
    node.prepend(limbPicture(view, { sore, sides: padSides(view).slice(-1) }).node);
    node.append(html("small", { "aria-hidden": true }, meaning));
    return node;
  }
  const fine = () => {
    post("answer", { skin: 0 });
    advance();
  };
  const answers = () => [answer(true, () => post("answer", { skin: STRONG })), answer(false, fine)];
  return screen("skin", () => div("question skin-check", html("h1", {}, words.skin.title), div("answers", answers())), view.muscle, view.side);
}

/** The name of each channel, under the picture. `now` is the label of the one being tested. */
function channelNames(view, now) {
  const { channels } = view;
  const several = channels.length > 1;
  const names = channels.map(({ label, channel, tested }) => {
    const name = words.sides[label] ?? (several ? label : words.sides[view.side]);
    const classes = { class: several && label === now ? "now" : "" };
    return name && html("strong", classes, several && tested && icon("check"), name, several && html("small", {}, words.channel(channel)));
  });
  return div("where", names, !several && view.muscle && html("span", {}, view.muscle));
}

const padsScreen = (view, advance) =>
  screen("pads", () => card([padsPicture(view), channelNames(view)], words.pads, [nextButton(advance)]), view.muscle, view.side, view.channels);

function switchScreen({ stop_switch: state }, advance) {
  return screen(`switch-${state}`, () => card(switchPicture(state), words.stopSwitch[state], state === "tested" ? [nextButton(advance)] : []));
}

function whyNoTest({ measuring, test_blocked, test_wait_s }) {
  if (measuring) return words.cap.measuring;
  if (test_blocked === "resting") return words.test.resting(words.duration(Math.max(1, test_wait_s)));
  return test_blocked ? (words.test.blocked[test_blocked] ?? words.test.blocked.signal) : "";
}

function testScreen(view, advance, send) {
  const { channels, stimulating, tests_left } = view;
  const owed = tests_left > 0 && channels.some((each) => !each.tested);
  const state = stimulating ? "running" : owed ? "offer" : "ask";
  const now = stimulating ? view.stimulated : tests_left > 0 ? view.test_next : null;
  function build() {
    const testButton = (classes, iconName, text) => button(classes, iconName, text, () => send("test"));
    const test = { offer: () => testButton("go", "tingle", words.test.button), ask: () => tests_left > 0 && testButton("plain", "again", words.test.again) }[state]?.();
    // A gate cannot set a current, so its test is as strong as the therapy.
    const [title, advice] = state === "offer" && !view.can_weaken && !(view.strength < 1) ? words.test.offerFull : words.test[state];
    const sidedTitle = state === "offer" && channels.length > 1 && words.test.offerSide[now];
    const why = note();
    const drawing = [padsPicture(view, { only: state === "ask" ? null : now, pulsing: stimulating }), channelNames(view, now)];
    const node = card(drawing, [sidedTitle || title, advice], [test, state === "ask" && nextButton(advance, words.yes, "check")], why);
    function update(latest) {
      if (!test) return;
      setText(why, whyNoTest(latest));
      test.disabled = Boolean(why.textContent);
    }
    return { node, update };
  }
  return screen(`test-${state}`, build, view.can_weaken, now, channels, tests_left > 0);
}

function startScreen(view, send) {
  const text = { rest: words.readyToRest, connectivity: words.readyToListen }[view.protocol] ?? (view.calibration ? words.readyToCalibrate : view.tunes_in ? words.readyToTuneIn : words.ready);
  function build() {
    const [start, why] = [button("go large", "play", words.start, () => send("start")), note()];
    function update({ measuring }) {
      start.disabled = Boolean(measuring);
      setText(why, measuring ? words.cap.measuring : "");
    }
    return { node: card(meadow(0, 0), text, [start], why), update };
  }
  return screen("start", build, text);
}

export function fittingScreen(view, send, post) {
  const step = stepOf(view);
  function advance() {
    const name = stepFrom(view, STEPS.indexOf(step) + 1) ?? step;
    tapped = STEPS.indexOf(name);
    send("step", { name });
  }
  if (view.stop_switch === "pressed") return switchScreen(view);
  if (step === "cap") return capScreen(advance, send);
  if (step === "skin") return skinScreen(view, advance, post);
  if (step === "pads") return padsScreen(view, advance);
  if (step === "seat") return screen("seat", () => card(seatPicture(limbOf(view)), words.seat[limbOf(view)], [nextButton(advance)]));
  if (step === "switch" || view.stop_switch === "untested") return switchScreen(view, advance);
  // The device gives no train on a bad signal, so say why nothing would happen.
  const trouble = !view.stimulating && troubleScreen(send);
  if (trouble) return trouble;
  return step === "test" && (view.tested || view.tests_left > 0) ? testScreen(view, advance, send) : startScreen(view, send);
}
