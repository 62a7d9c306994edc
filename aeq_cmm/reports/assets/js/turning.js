// A junction's turning diagram. North is up, and each arm lies at its real bearing if there is room.
import { spreadOut } from "./arms.js";
import { nameOf, titleOf } from "./data.js";

const COLOURS = { A: "#2166ac", B: "#2166ac", C: "#2166ac", D: "#b8860b", E: "#e06c00", F: "#cf2f27" };
const UNGRADED = "#59636e";
const ROAD = "#e9ecef";
// Distances from the middle of the junction, along an arm.
const [MOUTH, TIP, TAIL, END] = [62, 84, 100, 165];
const LANE = 15; // between the arrows of one approach
const WIDEST = 8;
const LONGEST_NAME = 20;

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

// The point that is some way along an arm, and some way to the right as one looks out along it.
function at(bearing, along, right) {
  const angle = (bearing * Math.PI) / 180;
  const [x, y] = [Math.cos(angle), -Math.sin(angle)];
  return [along * x - right * y, along * y + right * x].map((value) => +value.toFixed(1));
}

// Text that runs outward along an arm, and is never upside down.
function along(bearing, start, right, attributes, words) {
  const isFlipped = Math.cos(((bearing - 1) * Math.PI) / 180) < 0;
  const transform = `translate(${at(bearing, start, right)}) rotate(${(isFlipped ? 180 : 0) - bearing})`;
  const place = { transform, "text-anchor": isFlipped ? "end" : "start", "dominant-baseline": "central" };
  return shape("text", { ...place, ...attributes }, words);
}

// How far a movement turns towards the kerb, from 0 to 360 degrees. A U-turn is next to the middle of the road.
function kerbward({ kind, from_bearing: from, to_bearing: to }, hand) {
  return kind === "U-turn" ? 0 : (hand * (from - to) + 720) % 360;
}

// `hand` is 1 where traffic keeps right, and -1 where it keeps left. `lane` counts from the middle of the road.
function arrow(movement, lane, hand, full) {
  const { from_bearing: from, to_bearing: to, flow, level_of_service: level } = movement;
  const [entry, exit] = [-hand * LANE * (lane + 0.7), hand * LANE];
  const colour = COLOURS[level] ?? UNGRADED;
  const bend = movement.kind === "U-turn" ? MOUTH - 25 : MOUTH / 2.5;
  const curve = `C${at(from, bend, entry)} ${at(to, bend, exit)} ${at(to, MOUTH, exit)}`;
  const d = `M${at(from, TAIL, entry)} L${at(from, MOUTH, entry)} ${curve} L${at(to, TIP - 11, exit)}`;
  const line = { d, fill: "none", stroke: colour, "stroke-width": 1 + ((WIDEST - 1) * flow) / full, opacity: 0.85 };
  const head = [at(to, TIP, exit), at(to, TIP - 12, exit - 8), at(to, TIP - 12, exit + 8)].join(" ");
  const words = `${Math.round(flow).toLocaleString("en")} ${level}`.trim();
  const label = along(from, TAIL + 4, entry, { fill: colour, "font-weight": 600 }, words);
  const tip = shape("polygon", { points: head, fill: UNGRADED });
  return shape("g", { class: "movement" }, shape("path", line), tip, label);
}

function carriageway(bearing, right) {
  const corners = [at(bearing, 0, 0), at(bearing, END, 0), at(bearing, END, right), at(bearing, 0, right)];
  return shape("polygon", { points: corners.join(" "), fill: ROAD });
}

// The two halves of a divided road lie side by side, and need only one name.
const isBeside = (bearing, other) => Math.abs(((bearing - other + 540) % 360) - 180) < 25;

function streetName(bearing, link, hand) {
  const name = nameOf(link) || `Link ${titleOf(link).split(" ")[0]}`;
  const short = name.length > LONGEST_NAME ? `${name.slice(0, LONGEST_NAME - 1)}…` : name;
  return along(bearing, MOUTH, hand * (2 * LANE + 9), { fill: "#17222c" }, short);
}

// `full` is the flow of the widest arrow. A movement whose flow is null is not there.
export function diagram(all, hand, full, title) {
  const present = spreadOut(all, hand).filter(({ flow }) => flow !== null);
  const movements = present.toSorted((a, b) => kerbward(a, hand) - kerbward(b, hand));
  const lanes = new Map(); // how many movements each arm's approach has, by its bearing
  const arms = new Map(); // a link of each arm, likewise
  const arrows = movements.map((movement) => {
    const lane = lanes.get(movement.from_bearing) ?? 0;
    lanes.set(movement.from_bearing, lane + 1);
    arms.set(movement.from_bearing, movement.before).set(movement.to_bearing, movement.after);
    return arrow(movement, lane, hand, full || 1);
  });
  const roads = [...arms.keys()].flatMap((bearing) => [
    carriageway(bearing, hand * 2 * LANE),
    carriageway(bearing, -hand * LANE * ((lanes.get(bearing) ?? 0) + 0.4)),
  ]);
  const exits = movements.map((movement) => movement.to_bearing);
  const isNamed = (bearing) => exits.includes(bearing) || !exits.some((exit) => isBeside(exit, bearing));
  const names = [...arms].flatMap(([bearing, link]) => (isNamed(bearing) ? streetName(bearing, link, hand) : []));
  const frame = { viewBox: "-190 -190 380 380", role: "img", "aria-label": title, "font-size": 12, class: "turning" };
  return shape("svg", frame, shape("circle", { r: 2 * LANE, fill: ROAD }), ...roads, ...arrows, ...names);
}
