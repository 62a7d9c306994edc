// Each junction's sheet: its turning diagrams, and a table of its movements. A `junction` is the index of its circle.
import { data, idOf, roadOf } from "./data.js";
import { diagram } from "./turning.js";
import { action, byId, element, paragraph, row } from "./elements.js";
import { fixed } from "./numbers.js";

const { label, open, movements: bytes } = data.junctions ?? {};
const circles = data.measures.find((each) => each.spots && each.label === label)?.spots.places ?? [];
const { sides, zones, ...shared } = bytes ? JSON.parse(new TextDecoder().decode(bytes)) : {};

const street = (link) => roadOf(link) || `Link ${idOf(link)}`;
const SIDES = ["Before", "After"];

function controlOf({ control, green, cycle, lanes, delay_seconds: delay }) {
  if (!control) return delay === null ? "–" : "free";
  const plan = green === null ? "" : ` ${green}/${cycle} s`;
  return control + plan + (lanes > 1 ? `, ${lanes} lanes` : "");
}

function levelOf({ level_of_service: level }) {
  return level === "F" ? element("b", { className: "fail" }, level) : level || "–";
}

const COLUMNS = [
  ["Control, green/cycle", controlOf],
  ["Vehicles", ({ flow }) => fixed(flow, 0)],
  ["Capacity", ({ capacity }) => fixed(capacity, 0)],
  ["Ratio", ({ voc }) => fixed(voc, 2)],
  ["Delay, s", ({ delay_seconds: delay }) => fixed(delay, 1)],
  ["Queue", ({ queue_vehicles: queue }) => fixed(queue, 1)],
  ["Level", levelOf],
];

// [side][movement], each with its `index` in the columns.
function movementsAt(junction) {
  const indices = [...shared.junction.keys()].filter((index) => shared.junction[index] === junction);
  return sides.map((figures) => {
    const columns = Object.entries({ ...shared, ...figures });
    return indices.map((index) => ({ index, ...Object.fromEntries(columns.map(([name, all]) => [name, all[index]])) }));
  });
}

function diagrams(junction, bySide) {
  const full = Math.max(...bySide.flat().map(({ flow }) => flow));
  return bySide.map((movements, side) => {
    const { name } = data.sides[side];
    const isKnown = movements.some(({ flow }) => flow !== null);
    const drawing = diagram(movements, data.hand, full, `Turning flows at ${circles[junction].title} in ${name}`);
    const caption = sides.length > 1 ? [element("figcaption", {}, SIDES[side])] : [];
    return element("figure", {}, ...caption, isKnown ? drawing : paragraph("It has no turn flows here."));
  });
}

function headings() {
  const spanning = (words, colSpan) => element("th", { colSpan }, words);
  const top = row("th", "From", "Turn", "Into");
  top.append(...COLUMNS.map(([words]) => spanning(words, sides.length)));
  top.append(...zones.map(({ name }) => spanning(`Zone ${name}'s share`, 1)));
  if (sides.length < 2) return element("thead", {}, top);
  const words = [...COLUMNS.flatMap(() => SIDES), ...zones.map(({ side }) => SIDES[side])];
  return element("thead", { className: "paired" }, top, row("th", "", "", "", ...words));
}

function table(bySide) {
  const rows = bySide[0].map(({ index, before, after, approach, kind }, place) => {
    const figures = COLUMNS.flatMap(([, cell]) => bySide.map((movements) => cell(movements[place])));
    const shares = zones.map(({ share }) => (share[index] === null ? "–" : `${fixed(100 * share[index], 0)}%`));
    return row("td", `${street(before)} (${approach})`, kind, street(after), ...figures, ...shares);
  });
  return element("div", { className: "scroll" }, element("table", {}, headings(), element("tbody", {}, ...rows)));
}

function sheet(junction) {
  const bySide = movementsAt(junction);
  const parts = element("div", { className: "parts" }, ...diagrams(junction, bySide), table(bySide));
  const title = element("h3", { tabIndex: -1 }, circles[junction].title);
  return element("section", { id: `junction-${junction}`, className: "sheet" }, title, parts);
}

// Puts a junction's sheet above the others.
function showFirst(junction) {
  const shown = byId(`junction-${junction}`) ?? sheet(junction);
  byId("sheets").prepend(shown);
  return shown;
}

// What the answer for a circle gains, if it is a junction's.
export function junctionParts(spot) {
  const junction = circles.indexOf(spot);
  if (junction < 0) return [];
  const goToSheet = () => {
    const shown = showFirst(junction);
    shown.scrollIntoView();
    shown.firstChild.focus({ preventScroll: true });
  };
  return [diagrams(junction, movementsAt(junction)).at(-1), paragraph(action(goToSheet, "Show every movement"))];
}

export function connectJunctions() {
  if (!bytes) return;
  const choice = byId("another");
  const options = circles.map(({ title }, value) => element("option", { value }, title));
  const { compare } = new Intl.Collator("en", { numeric: true });
  for (const option of options.toSorted((a, b) => compare(a.text, b.text))) choice.append(option);
  choice.onchange = () => choice.value && showFirst(Number(choice.value));
  byId("sheets").append(...open.map(sheet));
}
