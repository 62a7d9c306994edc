// The mouse, touch, the keyboard, the search and the buttons.
import { nearest, stretches } from "./bands.js";
import { around, boxOf, byId, data, figure, ids, lines, nameOf, titleOf } from "./data.js";
import { askLink, askPair, figuresOf, forget, goToPair, question, side, tell } from "./panel.js";
import { everyLink, gains, highlight, scene, showMeasure } from "./picture.js";
import { routesOf } from "./routes.js";
import { drawn, fit, frame, move, pixel, redraw, view, zoom } from "./view.js";
import { zoneAt, zoneOf, zones } from "./zones.js";

const surface = byId("surface"), tip = byId("tip"), fingers = new Map();
const whole = boxOf(lines.points);
const opening = () => (data.opening.length ? fit(around(data.opening), 1.2) : fit(whole, 1.1));
const linksOfSide = () => (side().links ??= [...ids.keys()].filter((link) => side().has[link] || data.mark[link]));
let travelled = 0;

function pointer(event) {
  const corner = surface.getBoundingClientRect();
  return [event.clientX - corner.left, event.clientY - corner.top];
}

function hover(x, y) {
  const zone = zoneAt(x, y), link = zone < 0 ? nearest(everyLink, scene.byLink, x, y) : -1;
  highlight(link);
  tip.hidden = link < 0 && zone < 0;
  if (tip.hidden) return;
  const told = zone < 0 ? [`Link ${titleOf(link)}`, ...figuresOf(link)]
    : [`Zone ${zones.id[zone]}`, ...zones.measures.map(({ label, values }) => `${label}: ${figure(values[zone])}`)];
  tip.textContent = told.join("\n");
  tip.style.left = `${x + 16 + tip.offsetWidth < frame.clientWidth ? x + 16 : Math.max(x - 16 - tip.offsetWidth, 0)}px`;
  tip.style.top = `${Math.min(y + 12, frame.clientHeight - tip.offsetHeight)}px`;
}

function pickZone(zone) {
  const [first, second] = scene.picked;
  if (first !== undefined && second === undefined && first !== zone) return askPair(zones.id[first], zones.id[zone]);
  const told = zones.measures.map(({ label, values }) => `${label}: ${figure(values[zone])}. `).join("");
  return tell(`Zone ${zones.id[zone]}`, `${told}Choose a second zone for the routes to it.`, { picked: [zone] });
}

function choose(x, y, reach) {
  const zone = zoneAt(x, y), link = zone < 0 ? nearest(linksOfSide(), scene.byLink, x, y, reach) : -1;
  if (zone >= 0) return pickZone(zone);
  return link >= 0 ? askLink(link) : forget();
}

// Takes a street's name or part of it, a link id, "zone 5", or "5 to 20".
function search(typed) {
  const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim(), text = folded(typed);
  const [, from, to] = text.match(/^(?:zone\s*)?(\d+)\s*(?:to|>|→)\s*(?:zone\s*)?(\d+)$/) ?? [];
  if (zoneOf.has(from) && zoneOf.has(to)) return goToPair(from, to);
  const zone = zoneOf.get(text.match(/^zone\s*(\d+)$/)?.[1]);
  if (zone !== undefined) {
    fit(boxOf(zones.points[zone]), 8);
    return pickZone(zone);
  }
  const [, id, way] = text.match(/^(?:link\s*)?(-?\d+)\s*(ab|ba)?$/) ?? [];
  const link = (way ? [way === "ba" ? `-${id}` : id] : [id, `-${id}`]).map((one) => ids.indexOf(one)).find((one) => one >= 0);
  if (link !== undefined) {
    fit(around([link]), 4);
    return askLink(link);
  }
  const names = data.names.map(folded), exact = names.includes(text);
  const links = everyLink.filter((one) => (exact ? names[data.name[one]] === text : names[data.name[one]].includes(text)));
  if (!links.length) return tell("Nothing found", `No street, link or zone matches “${typed}”.`);
  tell([...new Set(links.map(nameOf))].slice(0, 5).join("; "), "Click a piece of it to see who uses it.", { links });
  return fit(around(links), 1.3);
}

surface.onpointerdown = (event) => {
  fingers.set(event.pointerId, pointer(event));
  travelled = fingers.size > 1 ? Infinity : 0;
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
  if (event.type === "pointerup" && travelled < 5) choose(...pointer(event), event.pointerType === "mouse" ? 6 : 16);
};
surface.onpointerleave = () => { tip.hidden = true; };
surface.addEventListener("wheel", (event) => {
  event.preventDefault();
  zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.06 : 0.002)), ...pointer(event));
}, { passive: false });

const pan = (right, down) => () => move({ x: view.x - 60 * right, y: view.y - 60 * down });
const KEYS = {
  ArrowLeft: pan(-1, 0), ArrowRight: pan(1, 0), ArrowUp: pan(0, -1), ArrowDown: pan(0, 1),
  "+": () => zoom(2), "=": () => zoom(2), "-": () => zoom(0.5), Escape: forget,
  Enter: () => choose(frame.clientWidth / 2, frame.clientHeight / 2, 40),
};
surface.onkeydown = (event) => {
  if (!KEYS[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  KEYS[event.key]();
};

byId("in").onclick = KEYS["+"];
byId("out").onclick = KEYS["-"];
byId("opening").onclick = opening;
byId("fit").onclick = () => fit(whole, 1.1);
byId("measure").onchange = forget;
byId("background").onchange = byId("address").onchange = redraw;
for (const list of [byId("side"), byId("gains")]) list?.addEventListener("change", () => question.again());
byId("search").onsubmit = (event) => {
  event.preventDefault();
  if (byId("words").value.trim()) search(byId("words").value);
};
for (const button of document.querySelectorAll("[data-find], [data-links]")) {
  button.onclick = () => {
    const links = button.dataset.links?.split(" ").map(Number); // the first is the one to ask about
    if (links) fit(around(links), 2);
    if (button.dataset.find?.startsWith("zone") && byId("gains") && !gains()) byId("gains").value = 0;
    forget();
    if (links) askLink(links[0]);
    else search(button.dataset.find);
    frame.scrollIntoView({ block: "nearest" });
  };
}

// A new size, as for printing, keeps the middle in the middle.
let size = [frame.clientWidth, frame.clientHeight];
function resized() {
  const [across, down] = size;
  if (frame.clientWidth < 50 || (across === frame.clientWidth && down === frame.clientHeight)) return;
  size = [frame.clientWidth, frame.clientHeight];
  Object.assign(view, { x: view.x + (size[0] - across) / 2, y: view.y + (size[1] - down) / 2 });
  zoom(size[0] / across);
  redraw();
}
addEventListener("resize", resized);
matchMedia("print").addEventListener("change", resized);

opening();
showMeasure();
const asked = document.querySelector("#asked button");
if (asked) search(asked.dataset.find);
else if (side().routes) setTimeout(routesOf, 100, side());
globalThis.report = { ids, view, drawn, scene, question, zones, pixel, stretches, move, redraw, askLink }; // for tests
