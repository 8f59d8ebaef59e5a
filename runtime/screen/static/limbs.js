// The hand, the foot and a neutral limb. Each turns about its joint, which is at the origin.

import { circle, clamp, group, path, picture, rect, svg } from "./dom.js";
import { words } from "./words.js";

/** "hand", "foot" or "other". A wrong picture would misplace the pads, so doubt gives "other". */
export function limbOf({ muscle, protocol }) {
  if (!muscle) return { "wrist-erd": "hand", "left-right": "hand", "ankle-mrcp": "foot" }[protocol] ?? "other";
  if (words.muscles.other.test(muscle)) return "other";
  return ["hand", "foot"].find((limb) => words.muscles[limb].test(muscle)) ?? "other";
}

export const sidesOf = ({ side, protocol }) =>
  side === "both" || protocol === "left-right" ? ["left", "right"] : [side ?? "right"];

/** The sides that carry pads: those that the channels name, or else one limb for the one channel. */
export function padSides(view) {
  const named = ["left", "right"].filter((side) => view.channels?.some((each) => each.label === side));
  return named.length ? named : sidesOf(view).slice(-1);
}

const SHORT = 0.45; // of a forearm, when two hands share the width

const finger = (d) => [path("finger-edge", d), path("finger", d)];

export const pad = (x, y, turn = 0) =>
  group(`translate(${x} ${y}) rotate(${turn})`, rect("pad", -15, -11, 30, 22, 6), circle("stud", 0, 0, 4));

const LIMBS = {
  hand: {
    box: [-160, -112, 305, 182],
    liftDeg: 42,
    reach: 128,
    fixed: () => [
      rect("support", -156, 24, 168, 30, 14),
      path("skin edged", "M-135-34C-90-40-50-22 0-18V18C-50 22-90 28-135 27z"),
      rect("sleeve edged", -156, -41, 30, 72, 9),
    ],
    moving: () => [
      finger("M56-18Q82-25 101-18"),
      finger("M60-11Q90-16 114-6"),
      finger("M60-3Q92-6 118 6"),
      finger("M58 6Q88 5 110 18"),
      finger("M26 12Q46 30 70 31"),
      path("skin", "M0-18C22-19 40-28 62-24L68 10 40 22Q16 22 0 18a18 18 0 0 1 0-36z"),
      path("edge", "M-2-18C22-19 40-28 62-27M-2 18Q12 19 24 22"),
    ],
    pads: () => [path("wire", "M-98-24C-98-70-70-60-70-104M-48-16C-48-60-64-60-64-104"), pad(-98, -20, 4), pad(-48, -12, 9)],
  },
  foot: {
    box: [-80, -178, 225, 238],
    liftDeg: 24,
    reach: 122,
    fixed: () => [
      rect("support", -70, 44, 200, 13, 6),
      path("skin edged", "M-30-155C-50-110-24-60-20 0H20C18-50 28-110 28-155z"),
      rect("sleeve edged", -40, -174, 76, 28, 9),
    ],
    moving: () => [
      path("skin", "M-20-4C-22 12-32 22-26 34Q-22 42-8 42H88Q104 42 102 31 100 23 84 20C56 12 34 4 20-10 8-24-18-22-20-4z"),
      path("edge", "M-20-4C-22 12-32 22-26 34Q-22 42-8 42H88Q104 42 102 31 100 23 84 20C56 12 34 4 20-10M86 33h9M-6 6q5 7 11 0"),
    ],
    pads: () => [path("wire", "M12-118C60-118 70-130 120-140M9-70C70-70 70-126 120-134"), pad(11, -118, 93), pad(8, -70, 94)],
  },
  other: {
    box: [-150, -112, 295, 182],
    liftDeg: 35,
    reach: 124,
    fixed: () => [rect("support", -144, 24, 160, 26, 13), rect("sleeve edged", -140, -22, 160, 44, 22)],
    moving: () => [rect("sleeve edged", -18, -18, 128, 36, 18), circle("stud edged", 0, 0, 9)],
    pads: () => [],
  },
};

function oneLimb(shape, { pads, sore, short }) {
  const moving = svg("g", { class: "moving" }, shape.moving());
  const aim = svg("g", { class: "aim" }, path("aim-line", `M30 0H${shape.reach - 9}`), circle("aim-dot", shape.reach, 0, 9));
  const [x, y] = shape === LIMBS.foot ? [2, -92] : [-72, -4];
  const rash = sore && group(`translate(${x} ${y})`, circle("rash", 0, 0, 24), [[-9, -7], [9, -4], [-1, 10]].map(([u, v]) => circle("bad", u, v, 5)));
  const turn = (node, degrees) => (node.style.transform = `rotate(${-clamp(degrees, -60, 80)}deg)`);
  const pose = (angleDeg, aimDeg) => {
    turn(moving, angleDeg);
    aim.style.visibility = aimDeg === null ? "hidden" : "visible";
    turn(aim, aimDeg ?? 0);
  };
  pose(0, null);
  // The foot's sole lies below the ankle, so its aim is drawn from the toes' height.
  const aimed = shape === LIMBS.foot ? group("rotate(14)", aim) : aim;
  return { parts: [group(`scale(${short ? SHORT : 1} 1)`, shape.fixed()), moving, pads && shape.pads(), rash, aimed].flat(), pose };
}

/**
 * Gives the node, the usual lift in degrees, and for each side `pose(angleDeg, aimDeg)`.
 * `only` names a side to pick out, and `pulsing` lights its pads.
 */
export function limbPicture(view, options = {}) {
  const shape = LIMBS[limbOf(view)];
  const { sides = sidesOf(view), only, pulsing } = options;
  const paired = sides.length > 1;
  // Two arms would be tiny side by side. With pads they are staggered, and without, cut short.
  const arms = paired && shape !== LIMBS.foot;
  const staggered = arms && options.pads;
  const short = arms && !staggered;
  const [left, y, fullWidth, height] = shape.box;
  const x = short ? SHORT * left - 12 : left;
  const width = fullWidth + left - x;
  const [inward, down] = staggered ? [0.42 * width, 0.75 * height] : [0, 0];
  const poses = {};
  const drawn = sides.map((side) => {
    const limb = oneLimb(shape, { ...options, short });
    poses[side] = limb.pose;
    const node = group(`scale(${side === "left" ? -1 : 1} 1) translate(${-x - inward} ${side === "left" ? 0 : down})`, limb.parts);
    const idle = sides.includes(only) && side !== only;
    node.dataset.side = side;
    if (idle || pulsing) node.classList.add(idle ? "idle" : "pulsing");
    return node;
  });
  const box = [sides[0] === "left" ? inward - width : 0, y, (width - inward) * sides.length, height + down];
  return { node: picture(box.join(" "), drawn), poses, liftDeg: shape.liftDeg };
}
