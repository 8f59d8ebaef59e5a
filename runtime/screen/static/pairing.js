// Entering the pairing code on a tablet: by touch, or on a keyboard if it has one.

import { button } from "./buttons.js";
import { screen } from "./card.js";
import { div, html } from "./dom.js";
import { words } from "./words.js";

const DIGITS = 8;

async function refusal(code) {
  try {
    const headers = { "Content-Type": "application/json" };
    const reply = await fetch("/pair", { method: "POST", headers, body: JSON.stringify({ code }) });
    if (reply.ok) return null;
    return reply.status === 429 ? words.pairing.tooMany : words.pairing.wrong;
  } catch {
    return words.pairing.failed;
  }
}

export const spaced = (code) => `${code.slice(0, DIGITS / 2)} ${code.slice(DIGITS / 2)}`;

function keypad(onPaired) {
  let code = "";
  const shown = html("output", { class: "code" });
  const advice = html("p", { role: "status" }, words.pairing.ask);
  const set = (typed) => {
    code = typed;
    shown.textContent = spaced(code.padEnd(DIGITS, "·"));
  };
  async function type(digit) {
    if (code.length === DIGITS) return;
    set(code + digit);
    if (code.length < DIGITS) return;
    const why = await refusal(code);
    if (!why) return onPaired();
    advice.textContent = why;
    set("");
  }
  const quick = { settleMs: 150 };
  const keys = [..."1234567890"].map((digit) => button("plain", null, digit, () => type(digit), quick));
  const eraseLast = () => set(code.slice(0, -1));
  const erase = button("plain erase", "erase", words.pairing.erase, eraseLast, quick);
  const node = div("split", div("say", html("h1", {}, words.pairing.title), advice, shown), div("keypad", keys, erase));
  addEventListener("keydown", function onKey({ key, ctrlKey, metaKey }) {
    if (!node.isConnected) removeEventListener("keydown", onKey);
    else if (key === "Backspace") eraseLast();
    else if (/^[0-9]$/.test(key) && !ctrlKey && !metaKey) type(key);
  });
  set("");
  return node;
}

export const pairingScreen = (onPaired) => screen("pairing", () => keypad(onPaired));
