// The still pictures of the fitting steps.

import { circle, group, path, picture, rect } from "./dom.js";
import { glyph } from "./icons.js";
import { limbOf, limbPicture, pad, padSides } from "./limbs.js";

const loosePads = () =>
  picture(
    "-110 -90 220 180",
    path("wire", "M-50-30C-50 20-8 0-8 44M50-30C50 20 8 0 8 44"),
    group("scale(2.2)", pad(-23, -20, -8), pad(23, -20, 8)),
    rect("sleeve edged", -38, 36, 76, 44, 10),
    circle("stud edged", 0, 58, 9),
  );

export function padsPicture(view, { only, pulsing = false } = {}) {
  if (limbOf(view) !== "other") return limbPicture(view, { pads: true, sides: padSides(view), only, pulsing }).node;
  const node = loosePads();
  node.classList.toggle("pulsing", pulsing);
  return node;
}

/** The device, the cap, and the waves between them, with an arrow to bring them together. */
export const radioPicture = () =>
  picture(
    "0 0 260 190",
    rect("sleeve edged", 10, 72, 62, 44, 8),
    rect("stud edged", 72, 85, 20, 18, 3),
    path("waves", "M104 82q9 12 0 24M120 70q17 24 0 48M136 58q25 36 0 72"),
    path("shirt", "M212 146v14"),
    circle("skin edged", 212, 90, 36),
    path("cap edged", "M248 96a36.5 36.5 0 0 0-66-27z"),
    path("edge", "M192 88v2M200 107q-8 4-14-2"),
    path("pointer", "M40 156h92M116 140l16 16-16 16"),
  );

export const seatPicture = (limb) =>
  picture(
    "0 0 260 230",
    rect("support", 14, 212, 232, 10, 5),
    path("furniture", "M52 76V208M52 158h72v50"),
    limb !== "foot" && path("furniture", "M132 118h98M216 118v90"),
    path("trousers", "M82 141h66v57"),
    path("shoe", "M146 204h26"),
    path("shirt", "M80 78v54"),
    path("arm-edge", "M84 76l22 29h52"),
    path("arm", "M84 76l22 29h52"),
    circle("skin edged", 168, 104, 10),
    circle("skin edged", 84, 34, 22),
    path("cap edged", "M62 38a22.5 22.5 0 0 1 41-16z"),
    path("edge", "M96 33v1M90 44q5 3 9-1"),
  );

export function switchPicture(state) {
  const down = state === "pressed" ? 14 : 0;
  const arrow = { untested: "M0-96v34M-14-75 0-61l14-14", pressed: "M0-52v-36M-14-75 0-89l14 14" }[state];
  return picture(
    "-110 -108 220 200",
    rect("stem", -20, -6, 40, 34),
    group(`translate(0 ${down})`, path("bad edged", "M-58-2C-58-58 58-58 58-2q0 7-8 7H-50q-8 0-8-7z")),
    rect("warn edged", -76, 24, 152, 56, 12),
    arrow ? path("pointer", arrow) : group("translate(48 -90) scale(1.8)", circle("good", 12, 12, 15), white("check")),
  );
}

function white(name) {
  const node = glyph(name);
  node.classList.add("white");
  return node;
}
