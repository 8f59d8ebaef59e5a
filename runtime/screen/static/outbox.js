// The patient's answers and Weaker. Each is kept, through a reload too, until the device says that
// it has stored it. All of them may safely arrive twice.

const RESEND_MS = 1000;
const STALE_MS = 12 * 3600 * 1000;
const REPORTS = ["pain", "skin"];
export const STRONG = 2;

let held = []; // [{id, ...message}], where the id is the time of posting
let storageWorks = true;

const reportsIn = (message) => REPORTS.filter((name) => message[name] === STRONG);

/** From storage each time, since another tab may have changed it. */
function waiting() {
  try {
    if (storageWorks) held = JSON.parse(localStorage.outbox ?? "[]").filter((each) => each.id > 0);
  } catch {
    // Storage is forbidden or damaged: what this page holds will do.
  }
  return held.filter((each) => reportsIn(each).length || Date.now() - each.id < STALE_MS);
}

function keep(messages) {
  held = messages;
  try {
    localStorage.outbox = JSON.stringify(messages);
  } catch {
    storageWorks = false;
  }
}

/** What the device has not yet acknowledged, such as `{pain: 2}`. */
export const unsentAnswers = () =>
  Object.fromEntries(waiting().filter((each) => each.do === "answer").flatMap(({ do: _, id, ...answers }) => Object.entries(answers)));
export const unsentReports = () => waiting().flatMap(reportsIn);
export const unsentStrength = () => Math.min(1, ...waiting().map((each) => each.to ?? 1));

/** Gives `post(action, details)`, and `onView(view)` for the acknowledgements. */
export function openOutbox(send) {
  let [lastId, sentAt] = [0, -Infinity];

  // All of them, so that an answer which the device cannot store holds up nothing else.
  function flush() {
    sentAt = performance.now();
    for (const { do: action, ...details } of waiting()) send(action, details);
  }

  function post(action, details) {
    const kept = waiting().filter((each) => action !== "weaker" || each.do !== "weaker");
    lastId = Math.max(Date.now(), lastId + 1, ...kept.map((each) => each.id + 1));
    keep([...kept, { do: action, ...details, id: lastId }]);
    send(action, { ...details, id: lastId });
    sentAt = performance.now();
  }

  function onView({ acked }) {
    const before = waiting();
    const left = before.filter((each) => each.id !== acked);
    if (left.length < before.length) keep(left);
    if (left.length < before.length || performance.now() - sentAt >= RESEND_MS) flush();
  }

  return { post, onView };
}
