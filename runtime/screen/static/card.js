// The shape of most screens: a picture, a title, a line of advice and a button or two.

import { div, html } from "./dom.js";

export const card = (drawing, [title, advice], buttons = [], extra = null) =>
  div(
    "split",
    div("art", drawing),
    div("panel", div("say", html("h1", {}, title), advice && html("p", {}, advice), extra), div("actions", buttons)),
  );

/** A line under the advice for what is so just now, such as why a button does nothing. */
export const note = (text) => html("p", { class: "note", role: "status" }, text);

/**
 * A screen is rebuilt when its key, or anything it is drawn `from`, changes.
 * `build` gives a node, or `{node, update(view)}`.
 */
export const screen = (key, build, ...from) => ({ key, build, from: JSON.stringify(from) });
