// The last two weeks, with every day in its place, and a key to what is counted.

import { div, html } from "./dom.js";
import { icon } from "./icons.js";
import { words } from "./words.js";

const WEEK = 7;
const MARKS = { calibrations: "cap", feedback: "sound" }; // sessions that move nothing

const dateOf = (day, format) => new Date(`${day.date}T12:00`).toLocaleDateString(words.language, format);

function cell(day, isToday) {
  const text = words.calendar;
  const kinds = ["movements", ...Object.keys(MARKS)].filter((kind) => day[kind] > 0);
  const name = text.day(isToday ? text.today : dateOf(day, { dateStyle: "long" }), kinds.map((kind) => text.counted[kind](day[kind])));
  const marks = kinds.filter((kind) => kind in MARKS).map((kind) => icon(MARKS[kind]));
  const moved = day.movements > 0;
  return html(
    "div",
    { class: `day ${kinds.length ? "used" : ""} ${isToday ? "today" : ""}`, role: "img", "aria-label": name },
    html("small", {}, dateOf(day, { day: "numeric" }), moved && marks),
    div("marks", moved ? html("b", {}, day.movements) : marks),
  );
}

function key(days) {
  const text = words.calendar;
  const marked = Object.keys(MARKS).filter((kind) => days.some((day) => day[kind] > 0));
  const counted = !marked.length || days.some((day) => day.movements > 0);
  return div("key", counted && html("span", {}, text.movements), marked.map((kind) => html("span", {}, icon(MARKS[kind]), text[kind])));
}

/** `days` are consecutive, and the last is today. */
export const calendar = (days) =>
  div(
    "calendar",
    html("h2", {}, words.calendar.title),
    div(
      "days",
      days.slice(0, WEEK).map((day) => html("span", { "aria-hidden": true }, dateOf(day, { weekday: "short" }))),
      days.map((day, n) => cell(day, n === days.length - 1)),
    ),
    key(days),
  );
