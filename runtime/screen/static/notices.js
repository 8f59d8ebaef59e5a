// Screens outside a session: home, waiting, faults, reports and a lost connection.

import { button } from "./buttons.js";
import { calendar } from "./calendar.js";
import { card, note, screen } from "./card.js";
import { html, setText } from "./dom.js";
import { padsPicture, radioPicture, switchPicture } from "./drawings.js";
import { meadow } from "./game.js";
import { headMap } from "./head.js";
import { emblem } from "./icons.js";
import { words } from "./words.js";

const ICONS = { dose_done: "moon", model_failed: "heart", busy: "clock", stimulator: "plug", battery: "low", unchecked: "again" };

export const waitingScreen = (why) => screen(why, () => card(emblem("clock"), words[why]));

export const lostScreen = (wasInSession) =>
  screen("lost", () => card(emblem("offline", "alert"), wasInSession ? words.lostInSession : words.lost));

export const finishedScreen = () => screen("finished", () => card(emblem("check"), words.finished));

function restCard(text) {
  const left = html("strong", { class: "countdown", role: "timer" });
  return { node: card(emblem("cup"), text, [], left), update: ({ wait_s }) => setText(left, wait_s > 0 ? words.duration(wait_s) : "") };
}

export function openingScreen({ wait_s, measuring }) {
  if (wait_s > 0) return screen("opening-rest", () => restCard(words.restBeforeRetry));
  return screen("opening", () => card(emblem("clock"), measuring ? words.measuring : words.opening), Boolean(measuring));
}

function greeting({ calibration, minutes, remaining }) {
  if (calibration) return words.calibrationDay(minutes && Math.max(1, Math.round(minutes)));
  return remaining > 0 ? words.welcomeBack(remaining) : words.hello;
}

export function homeScreen(view, send) {
  const { blocked, reports = [], calendar: days = [] } = view;
  if (!blocked) {
    const text = greeting(view);
    const begin = () => button("go large", "play", words.begin, () => send("begin"));
    const weakened = !view.calibration && view.strength < 1 && words.weakerToday(Math.round(100 * view.strength));
    return screen("home", () => card(view.calibration ? emblem("cap") : meadow(12), text, [begin()], weakened && note(weakened)), text, weakened);
  }
  if (blocked === "resting") return screen("blocked-resting", () => restCard(words.blocked.resting));
  const text = (blocked === "suspended" && words.suspendedFor[reports[0]]) || words.blocked[blocked] || words.blocked.other;
  const drawing = () => (blocked === "dose_done" && days.length ? calendar(days) : emblem(ICONS[blocked] ?? "phone"));
  return screen(`blocked-${blocked}`, () => card(drawing(), text), text, days);
}

function faultPicture(view) {
  if (view.fault === "stop_switch") return switchPicture("pressed");
  if (view.fault === "pads") return padsPicture(view);
  if (view.fault === "radio") return radioPicture();
  if (view.fault === "headset" || view.fault === "signal") return headMap((view.electrodes ?? []).filter((each) => each.problem));
  return emblem(ICONS[view.fault] ?? "phone", "alert");
}

export function faultScreen(view, send) {
  const { fault, retry } = view;
  const [title, advice] = (fault === "withdrawn" && retry && words.newPlan) || (words.faults[fault] ?? words.faults.other);
  const buttons = () => [
    button(retry ? "plain" : "go", "home", words.finish, () => send("home")),
    retry && button("go", "again", words.again, () => send("begin")),
  ];
  return screen(`fault-${fault}`, () => card(faultPicture(view), [title, advice ?? (retry ? words.tryAgain : words.call)], buttons()), retry);
}

/** The stimulator could not be told to stop. With no connection the warning stays, without its button. */
export function switchOffScreen(send, connected) {
  const confirm = () => connected && button("go", "check", words.isOff, () => send("home"), { settleMs: 1500 });
  return screen("fault-output-on", () => card(emblem("power", "danger"), words.switchOff, [confirm()]), connected);
}

/** After strong pain or sore skin. `onward` makes its button, if there is a way on. */
export function reportScreen(view, reports, { unsent = false, onward = null, onwardName = "" }) {
  const skinOnly = reports.includes("skin") && !reports.includes("pain");
  const padless = view?.protocol === "connectivity";
  const text = skinOnly ? words.soreSkin : padless ? words.suspendedFor.pain : words.summary.suspended;
  const build = () => card(emblem("phone", "alert"), text, [onward?.()], unsent && note(words.unsent));
  return screen(skinOnly ? "sore-skin" : "suspended", build, text, unsent, onwardName);
}
