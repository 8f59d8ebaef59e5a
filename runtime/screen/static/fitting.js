// From the cap to the Start button, one thing a screen.

import { button } from "./buttons.js";
import { card, screen } from "./card.js";
import { div, html, slot } from "./dom.js";
import { padsPicture, seatPicture, switchPicture } from "./drawings.js";
import { capFits, capSlipped, steadied } from "./electrodes.js";
import { meadow } from "./game.js";
import { capAdvice, headMap } from "./head.js";
import { emblem } from "./icons.js";
import { limbOf, limbPicture } from "./limbs.js";
import { words } from "./words.js";

let reached = 0;
let soreSkin = false;

export function forgetFitting() {
  reached = 0;
  soreSkin = false;
}

function stepsOf(view) {
  const stimulates = !view.calibration && view.protocol !== "rest" && !view.feedback;
  return [
    "cap",
    ...(stimulates ? ["skin", "pads", "seat"] : []),
    ...(view.stop_switch === "none" ? [] : ["switch"]),
    ...(stimulates ? ["test"] : []),
    "start",
  ];
}

export const fittingProgress = (view) => [reached, stepsOf(view).length];

const advance = () => reached++;
const next = (text = words.next, iconName = "next") => button("go", iconName, text, advance);

/** With `offerNext` false it only shows what to fix, and leaves by itself. */
export function capScreen(offerNext) {
  return screen(offerNext ? "cap" : "fix-cap", () => {
    const onward = offerNext ? next() : null;
    const node = card(null, ["", ""], [onward]);
    const [showMap, showAdvice] = [".art", ".say"].map((part) => slot(node.querySelector(part)));
    const update = (view) => {
      const now = steadied(view);
      const fits = capFits(view);
      const [title, advice] = capAdvice(now, fits);
      showMap(JSON.stringify(now), () => headMap(now));
      showAdvice(title + advice, () => [html("h1", {}, title), advice && html("p", {}, advice)]);
      if (onward) onward.disabled = !fits;
    };
    return { node, update };
  });
}

function skinScreen(view, send) {
  if (soreSkin) {
    const back = () => button("plain", "back", words.back, () => (soreSkin = false));
    return screen("sore-skin", () =>
      card(emblem("phone", "alert"), words.soreSkin, [back(), button("go", "home", words.finish, () => send("stop"))]),
    );
  }
  const no = () => button("plain", "cross", words.no, () => (soreSkin = true));
  return screen("skin", () => card(limbPicture(view, { sore: true }).node, words.skin, [no(), next(words.yes, "check")]));
}

function padsScreen(view) {
  const side = words.sides[view.protocol === "left-right" ? "both" : view.side];
  const where = () => div("where", side && html("strong", {}, side), view.muscle && html("span", {}, view.muscle));
  return screen("pads", () => card([padsPicture(view), where()], words.pads, [next()]), view.muscle, side);
}

function switchScreen({ stop_switch: state }) {
  return screen(`switch-${state}`, () => card(switchPicture(state), words.stopSwitch[state], state === "tested" ? [next()] : []));
}

function testScreen(view, send) {
  const state = view.stimulating ? "running" : view.tested ? "ask" : "offer";
  return screen(`test-${state}`, () => {
    const test = (classes, iconName, text) => button(classes, iconName, text, () => send("test"));
    const buttons = {
      offer: () => [test("go", "tingle", words.test.button)],
      running: () => [],
      ask: () => [view.tests_left > 0 && test("plain", "again", words.test.again), next(words.yes, "check")],
    }[state]();
    // A gate cannot set a current, so its test is as strong as the therapy.
    const text = state === "offer" && !view.can_weaken ? words.test.offerFull : words.test[state];
    const node = card(padsPicture(view), text, buttons);
    node.classList.toggle("stimulating", view.stimulating);
    return node;
  }, view.can_weaken);
}

export function fittingScreen(view, send) {
  const step = stepsOf(view)[reached] ?? "start";
  if (view.stop_switch === "pressed") return switchScreen(view);
  if (step === "cap") return capScreen(true);
  if (step === "skin") return skinScreen(view, send);
  if (step === "pads") return padsScreen(view);
  if (step === "seat") return screen("seat", () => card(seatPicture(limbOf(view)), words.seat[limbOf(view)], [next()]));
  if (step === "switch" || view.stop_switch === "untested") return switchScreen(view);
  // The device gives no train on a bad signal, so say why nothing would happen.
  if (capSlipped() && !view.stimulating) return capScreen(false);
  if (step === "test" && (view.tested || view.tests_left > 0)) return testScreen(view, send);
  const text = { rest: words.readyToRest, connectivity: words.readyToListen }[view.protocol] ?? words.ready;
  return screen("start", () => card(meadow(0, 0), text, [button("go large", "play", words.start, () => send("start"))]));
}
