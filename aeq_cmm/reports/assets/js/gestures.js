// The mouse, touch and the keyboard, on the map itself.
import { byId } from "./elements.js";
import { distance } from "./numbers.js";
import { choose, hover, MOUSE_REACH } from "./picking.js";
import { frame, isPhone, reveal, slide, zoom } from "./view.js";

// All in pixels.
const FINGER_REACH = 16;
const KEYBOARD_REACH = 40;
const KEY_STEP = 60;
const LEAST_DRAG = 5; // a press that travels less is a click

const KEYS = {
  ArrowLeft: () => slide(KEY_STEP, 0),
  ArrowRight: () => slide(-KEY_STEP, 0),
  ArrowUp: () => slide(0, KEY_STEP),
  ArrowDown: () => slide(0, -KEY_STEP),
  "+": () => zoom(2),
  "=": () => zoom(2),
  "-": () => zoom(0.5),
  Enter: () => choose(frame.clientWidth / 2, frame.clientHeight / 2, KEYBOARD_REACH),
};

const surface = byId("surface");
const fingers = new Map(); // the pixel of each pointer that is pressed, by its id
let travelled = 0;

function pixelOf(event) {
  const corner = surface.getBoundingClientRect();
  return [event.clientX - corner.left, event.clientY - corner.top];
}

function hideTip() {
  byId("tip").hidden = true;
}

function press(event) {
  fingers.set(event.pointerId, pixelOf(event));
  travelled = fingers.size > 1 ? Infinity : 0;
  surface.classList.add("pointed");
  surface.setPointerCapture(event.pointerId);
}

function pinch(last, now, pivot) {
  const before = distance(last, pivot) || 1;
  zoom(distance(now, pivot) / before, ...pivot);
}

// One finger pans, and two zoom.
function drag(id, now) {
  const last = fingers.get(id);
  fingers.set(id, now);
  travelled += distance(now, last);
  const other = [...fingers.keys()].find((each) => each !== id);
  if (other === undefined) slide(now[0] - last[0], now[1] - last[1]);
  else pinch(last, now, fingers.get(other));
}

function follow(event) {
  if (fingers.has(event.pointerId)) drag(event.pointerId, pixelOf(event));
  else hover(...pixelOf(event));
}

function lift(event) {
  fingers.delete(event.pointerId);
}

function release(event) {
  lift(event);
  if (travelled >= LEAST_DRAG) return;
  surface.focus({ preventScroll: true });
  const reach = event.pointerType === "mouse" ? MOUSE_REACH : FINGER_REACH;
  choose(...pixelOf(event), reach);
  hideTip();
  if (isPhone()) reveal();
}

// The wheel scrolls the page until the map is chosen.
function turnWheel(event) {
  if (document.activeElement !== surface && !event.ctrlKey) return;
  event.preventDefault();
  const rate = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 0.002 : 0.06;
  zoom(Math.exp(-event.deltaY * rate), ...pixelOf(event));
}

function pressKey(event) {
  const act = KEYS[event.key];
  if (!act || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  surface.classList.remove("pointed");
  act();
}

export function connectGestures() {
  surface.onpointerdown = press;
  surface.onpointermove = follow;
  surface.onpointerup = release;
  surface.onpointercancel = lift;
  surface.onpointerleave = hideTip;
  surface.onkeydown = pressKey;
  surface.addEventListener("wheel", turnWheel, { passive: false });
}
