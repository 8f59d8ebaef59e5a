// The head map, from above with the nose up: a tick is good, a cross needs fixing, a triangle warns.

import { circle, clamp, group, label, path, rect, svg } from "./dom.js";
import { blocks } from "./electrodes.js";
import { words } from "./words.js";

const STEP = 21; // drawing units in one 10% step

function mark(electrode) {
  if (electrode.left_out) return [circle("unused", 0, 0, 12), path("sign dark", "M-5 0h10")];
  if (blocks(electrode)) {
    return [circle("halo", 0, 0, 23), rect("bad", -15, -15, 30, 30, 4), path("sign", "M-7-7 7 7M7-7-7 7")];
  }
  if (electrode.problem) return [path("warn", "M0-17 17 13h-34z"), path("sign dark", "M0-5v7M0 8v.1")];
  return [circle("good", 0, 0, 12), path("sign", "M-5 0l3.5 4L5-4")];
}

export function headMap(electrodes) {
  const placed = electrodes.filter((each) => each.x !== null && each.y !== null);
  const loose = electrodes.filter((each) => !placed.includes(each));
  const gaps = placed.flatMap((a, n) => placed.slice(0, n).map((b) => Math.hypot(a.x - b.x, a.y - b.y)));
  const size = clamp((Math.min(...gaps) * STEP) / 27, 0.6, 1.25);
  const at = (each) => {
    if (placed.includes(each)) return `translate(${each.x * STEP} ${-each.y * STEP})`;
    // Those with no known place go in a row under the head.
    return `translate(${(loose.indexOf(each) - (loose.length - 1) / 2) * Math.min(40, 270 / loose.length)} 138)`;
  };
  const few = electrodes.filter(blocks).length <= 3;
  const scale = (each) => (blocks(each) && few ? Math.max(1, size) : size);
  const marks = electrodes
    .toSorted((a, b) => blocks(a) - blocks(b))
    .map((each) => group(`${at(each)} scale(${scale(each)})`, mark(each)));
  return svg(
    "svg",
    { class: "picture head", viewBox: `-150 -138 300 ${loose.length ? 298 : 262}`, role: "img", "aria-label": words.cap.map },
    path("skin edged", "M-18-108Q0-152 18-108zM-110-22c-24-10-24 54 0 44zM110-22c24-10 24 54 0 44z"),
    circle("cap edged", 0, 0, 113),
    path("seam", "M0-113V113M-113 0H113M0-84a84 84 0 1 0 .01 0"),
    label("side", -128, -84, words.cap.left),
    label("side", 128, -84, words.cap.right),
    marks,
  );
}

/** What to do about the cap, as a title and a line of advice. */
export function capAdvice(electrodes, fits) {
  const { cap } = words;
  const bad = electrodes.filter(blocks);
  if (bad.length) {
    const title = bad.length > 2 ? cap.fixMany : cap.fix(bad.map((each) => each.name).join(", "));
    return [title, cap.problems[bad[0].problem] ?? cap.problems.other];
  }
  if (!fits) return [cap.title, cap.settling];
  return [cap.good, electrodes.some((each) => each.problem) ? cap.problems.bridged : ""];
}
