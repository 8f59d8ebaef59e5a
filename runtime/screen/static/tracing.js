// The tracing task. The page only collects the finger's points; the device scores them.

import { button } from "./buttons.js";
import { screen } from "./card.js";
import { circle, clamp, div, group, html, path, setText, svg } from "./dom.js";
import { glyph } from "./icons.js";
import { words } from "./words.js";

// Lengths are thousandths of the path's width. These limits are those of runtime/tracing.py.
const [END, DOT, FARTHEST, MOST_POINTS] = [1000, 60, 2000, 800];
const LEAST_STEP = 3;
const ON_THE_LINE = DOT / 2; // a finger that lifts this near the finish is covering it
const POINTS_A_MESSAGE = 70; // at most 1 KiB
const ANSWER_MS = 2000;

const line = (points) => `M${points.join("L")}`;

function sendTrace(all, time_ms, send) {
  const stride = Math.ceil(all.length / (MOST_POINTS - 1));
  const points = all.filter((_, n) => n % stride === 0 || n === all.length - 1);
  for (let first = 0; first < points.length; first += POINTS_A_MESSAGE) {
    const last = first + POINTS_A_MESSAGE >= points.length;
    send("trace", { first, points: points.slice(first, first + POINTS_A_MESSAGE).flat(), ...(last && { time_ms }) });
  }
}

function task({ summary: { tracing }, side }, send) {
  const text = words.tracing;
  const [title, advice] = [html("h1", {}, text.title), html("p", { "aria-live": "polite" })];
  const ink = path("traced", "");
  const dot = svg("g", { class: "grip" }, circle("", 0, 0, DOT), group("scale(3) translate(-12 -12)", glyph("next")));
  const board = svg(
    "svg",
    { class: "board", viewBox: "-90 -200 1180 400", role: "img", "aria-label": text.path },
    path("way", line(tracing.path)),
    path("end", `M${END} -190V190`),
    ink,
    dot,
  );
  let points, finger, startMs, waiting;

  function show(saying) {
    ink.setAttribute("d", points.length ? line(points) : "");
    dot.setAttribute("transform", `translate(${points.at(-1) ?? tracing.path[0]})`);
    setText(advice, saying);
  }
  function reset(saying) {
    clearTimeout(waiting);
    [points, finger, waiting] = [[], null, null];
    show(saying);
  }
  function place({ clientX, clientY }) {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(board.getScreenCTM().inverse());
    return [x, y].map((each) => Math.round(clamp(each, -FARTHEST, FARTHEST)));
  }
  const apart = ([x, y], [u, v]) => Math.hypot(x - u, y - v);
  function add(event) {
    const point = place(event);
    if (points.length && point[0] < END && apart(point, points.at(-1)) < LEAST_STEP) return;
    points.push(point);
    if (point[0] >= END) finish(event);
  }
  function finish(event) {
    finger = null;
    sendTrace(points, Math.round(event.timeStamp - startMs), send);
    waiting = setTimeout(() => reset(text.again), ANSWER_MS); // in case it never arrives
  }

  // Only a touch on the dot takes hold, so a resting palm draws nothing. The dot waits where a
  // finger slips off, and the clock runs on.
  board.addEventListener("pointerdown", (event) => {
    if (waiting || finger !== null || apart(place(event), points.at(-1) ?? tracing.path[0]) > DOT) return;
    if (!points.length) startMs = event.timeStamp;
    board.setPointerCapture((finger = event.pointerId));
    add(event);
    show(text.follow);
  });
  board.addEventListener("pointermove", (event) => {
    if (event.pointerId !== finger) return;
    add(event);
    show(text.follow);
  });
  board.addEventListener("lostpointercapture", (event) => {
    if (event.pointerId !== finger) return;
    const [x, y] = points.at(-1);
    if (x >= END - ON_THE_LINE) {
      points.push([END, y]);
      finish(event);
      return show(text.follow);
    }
    finger = null;
    show(text.lifted);
  });

  reset(tracing.refused ? text.again : (text.hands[side] ?? text.hands.same));
  const skip = button("plain", "cross", text.skip, () => finger === null && send("skip"));
  return div("tracing", div("lead", div("say", title, advice), skip), div("art", board));
}

export const tracingScreen = (view, send) => screen("tracing", () => task(view, send), view.summary.tracing.refused, view.side);
