// The mouse, touch, the keyboard and the buttons.
import { stretches } from "./bands.js";
import { around, boxOf, byId, data, ids, lines } from "./data.js";
import { followMeasure, forget, question, side } from "./panel.js";
import { choose, hover } from "./picking.js";
import { scene, showMeasure } from "./picture.js";
import { routesOf } from "./routes.js";
import { savePicture } from "./saving.js";
import { go, search } from "./search.js";
import { askLink } from "./users.js";
import { drawn, fit, frame, isPhone, move, pixel, redraw, reveal, view, zoom } from "./view.js";
import { zones } from "./zones.js";

const surface = byId("surface"), fingers = new Map();
const wholeNetwork = boxOf(lines.points);
const opening = () => (data.opening.length ? fit(around(data.opening), 1.2) : fit(wholeNetwork, 1.1));
let travelled = 0;

function pointer(event) {
  const corner = surface.getBoundingClientRect();
  return [event.clientX - corner.left, event.clientY - corner.top];
}

surface.onpointerdown = (event) => {
  fingers.set(event.pointerId, pointer(event));
  travelled = fingers.size > 1 ? Infinity : 0;
  surface.classList.add("pointed");
  surface.setPointerCapture(event.pointerId);
};
surface.onpointermove = (event) => {
  const now = pointer(event), last = fingers.get(event.pointerId);
  if (!last) return hover(...now);
  const [other] = [...fingers].filter(([id]) => id !== event.pointerId).map(([, place]) => place);
  const apart = ([x, y], [a, b]) => Math.hypot(x - a, y - b);
  fingers.set(event.pointerId, now);
  travelled += apart(now, last);
  if (other) return zoom(apart(now, other) / (apart(last, other) || 1), ...other);
  return move({ x: view.x + now[0] - last[0], y: view.y + now[1] - last[1] });
};
surface.onpointerup = surface.onpointercancel = (event) => {
  fingers.delete(event.pointerId);
  if (event.type !== "pointerup" || travelled >= 5) return;
  surface.focus({ preventScroll: true });
  choose(...pointer(event), event.pointerType === "mouse" ? 6 : 16);
  byId("tip").hidden = true;
  if (isPhone()) reveal();
};
surface.onpointerleave = () => { byId("tip").hidden = true; };
// The wheel scrolls the page until the map is chosen.
surface.addEventListener("wheel", (event) => {
  if (document.activeElement !== surface && !event.ctrlKey) return;
  event.preventDefault();
  zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.06 : 0.002)), ...pointer(event));
}, { passive: false });

const pan = (right, down) => () => move({ x: view.x - 60 * right, y: view.y - 60 * down });
const KEYS = {
  ArrowLeft: pan(-1, 0), ArrowRight: pan(1, 0), ArrowUp: pan(0, -1), ArrowDown: pan(0, 1),
  "+": () => zoom(2), "=": () => zoom(2), "-": () => zoom(0.5),
  Enter: () => choose(frame.clientWidth / 2, frame.clientHeight / 2, 40),
};
surface.onkeydown = (event) => {
  if (!KEYS[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  surface.classList.remove("pointed");
  KEYS[event.key]();
};
addEventListener("keydown", (event) => event.key === "Escape" && forget());

byId("in").onclick = KEYS["+"];
byId("out").onclick = KEYS["-"];
byId("opening").onclick = opening;
byId("fit").onclick = () => fit(wholeNetwork, 1.1);
byId("save").onclick = savePicture;
byId("background").onchange = byId("address").onchange = byId("attribution").onchange = () => redraw();
for (const choices of [byId("side"), byId("gains")]) choices?.addEventListener("change", () => question.again());
// An answer stays if the new measure is a class's flow or the last one was, as the answer then changes with it.
let lastGroup = "";
byId("measure").onchange = () => {
  const { group } = data.measures[byId("measure").value];
  followMeasure();
  (group || lastGroup ? question.again : forget)();
  lastGroup = group;
};
byId("search").onsubmit = (event) => {
  event.preventDefault();
  if (byId("words").value.trim()) search(byId("words").value);
};
for (const button of document.querySelectorAll("[data-go]")) button.onclick = () => go(JSON.parse(button.dataset.go));

// A new size keeps all that was in view.
let size = [frame.clientWidth, frame.clientHeight];
addEventListener("resize", () => {
  const [across, down] = size;
  if (frame.clientWidth < 50 || (across === frame.clientWidth && down === frame.clientHeight)) return;
  size = [frame.clientWidth, frame.clientHeight];
  Object.assign(view, { x: view.x + (size[0] - across) / 2, y: view.y + (size[1] - down) / 2 });
  zoom(size[0] === across ? 1 : Math.min(size[0] / across, size[1] / down));
  redraw();
});

opening();
showMeasure();
document.querySelector("#asked button")?.click();
if (side().routes) setTimeout(routesOf, 100, side());
globalThis.report = { ids, view, drawn, scene, question, zones, pixel, stretches, move, redraw, askLink }; // for tests
