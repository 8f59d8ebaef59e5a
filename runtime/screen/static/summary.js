// After a visit: the pads if they must come off, pain, tiredness, then how it went.

import { button } from "./buttons.js";
import { calendar } from "./calendar.js";
import { card, screen } from "./card.js";
import { bar, div, html } from "./dom.js";
import { emblem, icon } from "./icons.js";
import { reportScreen } from "./notices.js";
import { unsentAnswers, unsentReports } from "./outbox.js";
import { tracingScreen } from "./tracing.js";
import { words } from "./words.js";

const QUESTIONS = { pain: ["happy", "uneasy", "hurting"], tired: ["full", "half", "empty"] };
const FEWEST_JUDGED = 5; // attempts; an early Stop is no verdict on the device

let padsOffSeen = false;

export function forgetSummary() {
  padsOffSeen = false;
}

function question(name, post) {
  const answers = QUESTIONS[name].map((iconName, level) =>
    button(`answer level-${level}`, iconName, words[name].answers[level], () => post("answer", { [name]: level })),
  );
  return div("question", html("h1", {}, words[name].title), div("answers", answers));
}

function share(classes, name, count, of) {
  const drawn = bar(name, classes);
  drawn.set(count / of);
  return div("share", div("row", html("span", {}, name), html("strong", {}, words.outOf(count, of))), drawn.node);
}

const figure = (iconName, value, name) => div("figure", icon(iconName), html("strong", {}, value), html("span", {}, name(value)));

function today(summary, calibration) {
  const text = words.summary;
  if (calibration || !summary.attempts) {
    return [
      summary.attempts > 0 && figure("check", summary.attempts, text.turns),
      summary.movements > 0 && figure("star", summary.movements, text.movements),
      figure("clock", Math.max(1, Math.round(summary.minutes)), text.minutes),
    ];
  }
  const atChance = summary.above_chance === false && summary.attempts >= FEWEST_JUDGED;
  return [
    share("attempt", text.tried, summary.hits, summary.attempts),
    summary.rest_trials > 0 && share("rest", text.rested, summary.rest_fired, summary.rest_trials),
    html("p", { class: "verdict" }, summary.above_chance ? text.aboveChance : atChance ? text.atChance : text.tooFew),
  ];
}

function results({ summary, best_streak, calibration, calendar: days = [] }, finish) {
  const text = words.summary;
  // Only therapy that happened is praised, and no score that luck would explain.
  const earned = summary.movements > 0 && (!summary.attempts || Boolean(summary.above_chance));
  const title = html("h1", {}, earned && icon("star"), earned ? text.title : text.plainTitle);
  const line = (iconName, saying) => html("p", { class: "best" }, icon(iconName), saying);
  const ending = summary.remaining > 0 ? line("play", words.turnsLeft(summary.remaining)) : earned && best_streak > 1 && line("flame", text.bestStreak(best_streak));
  return div(
    "split",
    div("art sheet", title, today(summary, calibration), ending, summary.traced && line("check", words.tracing.saved)),
    div("panel", div("art", days.length ? calendar(days) : emblem("check")), div("actions", finish)),
  );
}

export function summaryScreen(view, send, post) {
  const { summary } = view;
  const finish = (classes = "go") => button(classes, "home", words.finish, () => send("home"));
  const unsent = unsentAnswers();
  const missing = Object.keys(QUESTIONS).filter((name) => summary.asked && (summary.answers?.[name] ?? unsent[name] ?? null) === null);
  const ask = (name) => screen(name, () => question(name, post));
  const reports = summary.reports ?? [];

  if (reports.length || summary.suspended) {
    // Sore skin after a train still leaves the question of pain. Tiredness can go unasked.
    const painOwed = missing.includes("pain") && !reports.includes("pain");
    if (painOwed && padsOffSeen) return ask("pain");
    const onward = painOwed ? () => button("go", "next", words.next, () => (padsOffSeen = true)) : finish;
    return reportScreen(view, reports, { unsent: unsentReports().length > 0, onward, onwardName: painOwed ? "next" : "finish" });
  }
  if (missing.length) return ask(missing[0]);
  if (Object.keys(unsent).length) return screen("saving", () => card(emblem("clock"), words.saving, [finish("plain")]));
  if (summary.tracing) return tracingScreen(view, send);
  if (!summary.started) return screen("not-started", () => card(emblem("pause"), words.summary.notStarted, [finish()]));
  return screen("summary", () => results(view, finish()), summary, view.calendar);
}
