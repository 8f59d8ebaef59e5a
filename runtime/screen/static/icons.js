// Line icons on a 24-unit grid.

import { circle, path, picture, svg } from "./dom.js";

const RING = "M12 2.5a9.5 9.5 0 1 0 .01 0z";
const EYES = "M8.5 9.5v.5M15.5 9.5v.5";
const CELL = "M3 7h16v10H3zM22 10.5v3";
const LINES = {
  check: "M4.5 12.5l5 5 10-11",
  cross: "M6 6l12 12M18 6L6 18",
  next: "M4 12h16M13 5l7 7-7 7",
  weaker: "M6 5l6 6 6-6M6 13l6 6 6-6",
  again: "M19.5 14a8 8 0 1 1-1.5-7l2 2M20 3.5V9h-5.5",
  home: "M3 11l9-8 9 8M6 10v10h12V10",
  erase: "M9 5h12v14H9l-6-7zM12 9.5l5 5M17 9.5l-5 5",
  phone: "M5 3.5h4l1.5 5-2.5 1.5a11 11 0 0 0 6 6l1.5-2.5 5 1.5v4q0 1.5-1.5 1.5Q4.5 19.5 3.5 5q0-1.5 1.5-1.5z",
  power: "M12 3v9M7 6.5a8 8 0 1 0 10 0",
  cap: `${RING}M2.6 11h18.8M7.5 7.8v.1M12 6.3v.1M16.5 7.8v.1M9 14v.3M15 14v.3M9.5 17.3q2.5 1.7 5 0`,
  sound: "M3 9.5h4l5-4.5v14l-5-4.5H3zM16 9q2 3 0 6M19 6q4 6 0 12",
  clock: `${RING}M12 7v5l3.5 2`,
  offline: "M2.5 9a14 14 0 0 1 19 0M6 13a9 9 0 0 1 12 0M12 19v.1M4 3l16 17",
  plug: "M9 2.5V7M15 2.5V7M6 7h12v4a6 6 0 0 1-12 0zM12 17v4.5",
  cup: "M4 10h13v5a5 5 0 0 1-5 5H9a5 5 0 0 1-5-5zM17 11h1.5a2.7 2.7 0 0 1 0 5.5H17M8 3.5v3M13 3.5v3",
  wave: "M3 12q2.25-5 4.5 0t4.5 0 4.5 0 4.5 0",
  happy: `${RING}${EYES}M7.5 14q4.5 5 9 0`,
  uneasy: `${RING}${EYES}M8.5 16l7-1`,
  hurting: `${RING}M7 8l3 1.5L7 11M17 8l-3 1.5 3 1.5M8 17q4-5 8 0z`,
  talk: "M3 4.5h18v12H11l-5 4v-4H3zM7.5 9h9M7.5 12.5h5",
  eye: "M2 12q10-13 20 0-10 13-20 0zM12 9.5a2.5 2.5 0 1 0 .01 0z",
  hand: "M8 13V5M11.5 11V3M15 11V4M18.5 7v8a6.5 6.5 0 0 1-11.8 3.7L3.5 13.5",
  asleep: `${RING}M6.5 10q1.75 2 3.5 0M14 10q1.75 2 3.5 0M9.5 15.5q2.5 2 5 0`,
  full: `${CELL}M6.5 10v4M9.5 10v4M12.5 10v4M15.5 10v4`,
  half: `${CELL}M6.5 10v4M9.5 10v4`,
  empty: CELL,
  low: `${CELL}M6.5 10v4`,
};
export const SOLIDS = {
  stop: "M8 2h8l6 6v8l-6 6H8l-6-6V8z",
  pause: "M6 4h4v16H6zM14 4h4v16h-4z",
  play: "M7 4l13 8-13 8z",
  star: "M12 2.5l2.9 6.1 6.6.9-4.8 4.6 1.2 6.6-5.9-3.2-5.9 3.2 1.2-6.6L2.5 9.5l6.6-.9z",
  moon: "M10 3a9 9 0 1 0 11 11A8 8 0 0 1 10 3z",
  heart: "M12 20C-3 11 6 0 12 7.5 18 0 27 11 12 20z",
  tingle: "M5 10v4h1v-4zM11.5 5v14h1V5zM18 9v6h1V9z",
  flame: "M12 2c1 5 7 7 7 13a7 7 0 0 1-14 0c0-2.5 1-4 2.5-5.5.5 1.5 1 2 2 2.5C9 8 10 4 12 2z",
};

export const glyph = (name) => (name in SOLIDS ? path("solid", SOLIDS[name]) : path("line", LINES[name]));

export const icon = (name) =>
  svg("svg", { class: `icon icon-${name}`, viewBox: "0 0 24 24", "aria-hidden": true }, glyph(name));

/** An icon as a screen's whole picture. */
export const emblem = (name, tone = "calm") =>
  picture("-12 -12 48 48", svg("g", { class: `emblem ${tone}` }, circle("disc", 12, 12, 20), glyph(name)));
