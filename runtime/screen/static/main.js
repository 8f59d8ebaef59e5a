// Draws the newest view on each animation frame, and tells the device what has been seen.

import { controls } from "./controls.js";
import { watchSignal } from "./electrodes.js";
import { fittingScreen, forgetFitting } from "./fitting.js";
import { header } from "./header.js";
import { inSession, openLink } from "./link.js";
import { faultScreen, finishedScreen, homeScreen, lostScreen, openingScreen, reportScreen, switchOffScreen, waitingScreen } from "./notices.js";
import { openOutbox, unsentAnswers, unsentReports } from "./outbox.js";
import { pairingScreen } from "./pairing.js";
import { sound, wakeSound } from "./sound.js";
import { forgetSummary, summaryScreen } from "./summary.js";
import { runningScreen } from "./trial.js";
import { words } from "./words.js";

const ALIVE_MS = 500;

const main = document.querySelector("main");
let view = null; // the last one received
let down = "connecting"; // or "lost", "unpaired", or null while connected
let stoppingFor = []; // reports that the device has stored, while it is still ending the session
let dirty = true;
let drawn = { key: null, view: null };
let aliveAt = 0;
let shownCue = null;

const link = openLink(receive, (why) => {
  down = why;
  dirty = true;
});
const { send } = link;
const outbox = openOutbox(send);
const { post } = outbox;
const updateHeader = header(document.querySelector("header"));
const updateControls = controls(document.querySelector("footer"), send, post);

function receive(next) {
  if (next.stage !== "fitting") forgetFitting();
  if (next.stage !== view?.stage) {
    forgetSummary();
    if (inSession(next)) navigator.wakeLock?.request().catch(() => {}); // a sleeping screen pauses
  }
  watchSignal(next);
  stoppingFor = inSession(next) ? [...new Set([...stoppingFor, ...unsentReports()])] : [];
  outbox.onView(next);
  [view, down, dirty] = [next, null, true];
}

function disconnectedScreen() {
  if (down === "connecting") return waitingScreen(down);
  // A command that serves a single session takes its server with it when it ends.
  const over = view?.once && !inSession(view) && !Object.keys(unsentAnswers()).length;
  if (!over) return lostScreen(inSession(view));
  return view.summary?.reports?.length ? reportScreen(view, view.summary.reports, {}) : finishedScreen();
}

function chooseScreen() {
  if (down === "unpaired") return pairingScreen(link.connect);
  // These two warnings wait for nothing, not even a connection.
  if (view?.stage === "fault" && view.output_may_be_on) return switchOffScreen(send, !down);
  const unheard = unsentReports().filter((each) => down || view.stage !== "summary" || !view.summary.reports?.includes(each));
  if (unheard.length) return reportScreen(view, unheard, { unsent: true });
  if (stoppingFor.length) return reportScreen(view, stoppingFor, {});
  if (down) return disconnectedScreen();
  if (view.stage === "home") return view.once ? finishedScreen() : homeScreen(view, send);
  if (view.stage === "fitting") return fittingScreen(view, send, post);
  if (view.stage === "running") return runningScreen(view, send);
  if (view.stage === "fault") return faultScreen(view, send);
  return view.stage === "summary" ? summaryScreen(view, send, post) : openingScreen(view);
}

function reportCue({ stage, phase, since_tick }) {
  const cue = stage === "running" && ["prepare", "act"].includes(phase) ? since_tick : null;
  // A task queued from an animation frame runs once that frame has been painted.
  if (cue !== null && cue !== shownCue) setTimeout(() => send("shown", { tick: cue }));
  shownCue = cue;
}

function draw() {
  const live = down ? null : view;
  const { key, build, from } = chooseScreen();
  if (live) document.documentElement.dataset.look = live.look;
  if (key !== drawn.key || from !== drawn.from) {
    const built = build();
    main.replaceChildren(built.node ?? built);
    main.dataset.screen = key;
    drawn = { ...drawn, key, from, update: built.update };
  }
  drawn.update?.(live);
  updateHeader(live);
  updateControls(down === "unpaired" ? null : view, !down);
  sound(drawn.view, live);
  drawn.view = live;
  if (live) reportCue(live);
}

function frame(now) {
  if (dirty) draw();
  dirty = false;
  if (now - aliveAt >= ALIVE_MS) {
    aliveAt = now;
    send("alive");
  }
  // Last, so that a page which fails to draw falls silent, and the device pauses.
  requestAnimationFrame(frame);
}

document.documentElement.lang = words.language;
document.title = words.name;
for (const type of ["pointerdown", "click"]) addEventListener(type, () => (dirty = true));
addEventListener("pointerup", wakeSound);
addEventListener("contextmenu", (event) => event.preventDefault()); // a long press is just a press
requestAnimationFrame(frame);
