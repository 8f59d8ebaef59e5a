// After a session: pain, tiredness, then how it went.

import { button } from "./buttons.js";
import { card, screen } from "./card.js";
import { bar, div, html } from "./dom.js";
import { emblem, icon } from "./icons.js";
import { tracingScreen } from "./tracing.js";
import { words } from "./words.js";

const QUESTIONS = { pain: ["happy", "uneasy", "hurting"], tired: ["full", "half", "empty"] };
const DAYS_LABELLED = 7; // more numbers than this do not fit

let answered = new Set();

export function forgetAnswers() {
  answered = new Set();
}

function question(name, send) {
  const answers = QUESTIONS[name].map((iconName, level) =>
    button(`answer level-${level}`, iconName, words[name].answers[level], () => {
      answered.add(name);
      send("answer", { [name]: level });
    }),
  );
  return div("question", html("h1", {}, words[name].title), div("answers", answers));
}

function share(classes, name, count, of) {
  const drawn = bar(name, classes);
  drawn.set(of ? count / of : 0);
  return div("share", div("row", html("span", {}, name), html("strong", {}, words.outOf(count, of))), drawn.node);
}

const figure = (iconName, value, name) => div("figure", icon(iconName), html("strong", {}, value), html("span", {}, name));

function today(summary, calibration) {
  const text = words.summary;
  if (calibration || !summary.attempts) {
    return [
      summary.attempts > 0 && figure("star", summary.attempts, text.turns),
      summary.stimulations > 0 && figure("star", summary.stimulations, text.stimulations),
      figure("clock", Math.ceil(summary.minutes), text.minutes),
    ];
  }
  return [
    share("attempt", text.tried, summary.hits, summary.attempts),
    share("rest", text.rested, summary.rest_fired, summary.rest_trials),
    html("p", { class: "verdict" }, { true: text.aboveChance, false: text.atChance }[summary.above_chance] ?? text.tooFew),
  ];
}

function chart(days) {
  const count = (day) => (day.attempts ? day.hits : day.stimulations);
  const most = Math.max(1, ...days.map(count));
  const columns = days.map((day, n) => {
    const date = new Date(`${day.date}T12:00`);
    const column = div("column", (days.length <= DAYS_LABELLED || n === days.length - 1) && html("b", {}, count(day)));
    column.style.height = `${(100 * count(day)) / most}%`;
    const name = words.summary.day(date.toLocaleDateString(words.language, { dateStyle: "long" }), count(day));
    const weekday = date.toLocaleDateString(words.language, { weekday: days.length <= DAYS_LABELLED ? "short" : "narrow" });
    return html("div", { class: "day", role: "img", "aria-label": name }, div("track", column), html("span", {}, weekday));
  });
  return [html("h2", {}, words.summary.days), div("days", columns)];
}

function results({ summary, best_streak, calibration, protocol }, finish) {
  // No praise for a score that luck would explain.
  const earned = summary.attempts ? calibration || summary.above_chance : summary.stimulations > 0;
  const title = html("h1", {}, earned && icon("star"), earned ? words.summary.title : words.summary.plainTitle);
  const streak = earned && best_streak > 1 && html("p", { class: "best" }, icon("flame"), words.summary.bestStreak(best_streak));
  const traced = summary.traced && html("p", { class: "best" }, icon("check"), words.tracing.saved);
  // The chart counts hits or trains, and connectivity has neither.
  const charted = summary.days?.length && protocol !== "connectivity";
  return div(
    "split",
    div("art sheet", title, today(summary, calibration), streak, traced),
    div("panel", charted ? div("art sheet chart", chart(summary.days)) : div("art", emblem("check")), div("actions", finish)),
  );
}

export function summaryScreen(view, send) {
  const { summary } = view;
  const finish = () => button("go", "home", words.finish, () => send("home"));
  const asking = summary.asked && !summary.answered;
  const name = asking && Object.keys(QUESTIONS).find((each) => !answered.has(each));
  if (name) return screen(name, () => question(name, send));
  const advice = view.protocol === "connectivity" ? words.blocked.suspended : words.summary.suspended; // it has no pads
  if (summary.suspended) return screen("suspended", () => card(emblem("phone", "alert"), advice, [finish()]));
  if (summary.tracing) return tracingScreen(view, send);
  return screen("summary", () => results(view, finish()), summary);
}
