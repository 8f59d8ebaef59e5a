// Steadies the problems of the electrodes, the muscle's lead and the radio, which come and go faster than anyone can read.

const HOLD_TICKS = 15;
const LASTING_TICKS = 40; // the device itself marks even a blip for 20
const RADIO = Symbol("radio");
const LEAD = Symbol("lead");

const seen = new Map(); // an electrode's name, RADIO or LEAD → {problem, first, last}, in ticks

export function watchSignal({ electrodes = [], radio_ok, lead_problem, tick }) {
  // A measured impedance does not flicker, and never interrupts.
  const troubled = electrodes.filter((each) => each.problem && each.problem !== "impedance");
  if (radio_ok === false) troubled.push({ name: RADIO, problem: "radio" });
  if (lead_problem) troubled.push({ name: LEAD, problem: lead_problem });
  for (const each of electrodes) if (each.left_out) seen.delete(each.name);
  for (const [name, { last }] of seen) {
    if (!(tick >= last && (troubled.some((each) => each.name === name) || tick - last <= HOLD_TICKS))) seen.delete(name);
  }
  for (const { name, problem } of troubled) {
    const before = seen.get(name);
    const first = before && blocks(before) === blocks({ problem }) ? before.first : tick;
    seen.set(name, { problem, first, last: tick });
  }
}

/** A bridged pair only warns: with close electrodes it may never clear. */
export const blocks = ({ problem }) => Boolean(problem) && problem !== "bridged";

export const steadied = ({ electrodes = [] }, { impedance }) =>
  electrodes.map((each) => ({
    ...each,
    problem: seen.get(each.name)?.problem ?? (impedance && each.problem === "impedance" ? "impedance" : null),
  }));

export const onlyImpedance = (electrodes) =>
  electrodes.some(blocks) && electrodes.filter(blocks).every((each) => each.problem === "impedance");

export const radioWeak = () => seen.has(RADIO);
export const leadProblem = () => seen.get(LEAD)?.problem;

export function capFits(view) {
  if (radioWeak() || leadProblem() || view.measuring) return false;
  const troubled = steadied(view, { impedance: true }).filter((each) => each.problem);
  return troubled.length ? !troubled.some(blocks) : view.signal_ok;
}

// Whether a problem has lasted long enough to interrupt the patient.
const lasting = (each) => blocks(each) && each.last - each.first >= LASTING_TICKS;
export const radioFailing = () => radioWeak() && lasting(seen.get(RADIO));
export const leadFailing = () => seen.has(LEAD) && lasting(seen.get(LEAD));
export const capSlipped = () => [...seen].some(([name, each]) => typeof name === "string" && lasting(each));
