// The legend. Each entry is a heading, or a key: a colour with its label.
// A key's shape is a band, dashes, a disc, a square or a ring.
import { WIDEST } from "./bands.js";
import { byId, element } from "./elements.js";
import { figure, rounded } from "./numbers.js";

const HEIGHT = 10; // pixels

export const heading = (label) => ({ label });
export const key = (colour, label, height = HEIGHT, shape = "band") => ({ colour, label, height, shape });

export function swatch(colour, height = HEIGHT, shape = "band") {
  const styles = {
    band: `background: ${colour}`,
    dashes: `background: repeating-linear-gradient(90deg, ${colour} 0 8px, #fff 0 12px)`,
    square: `background: ${colour}; width: ${height}px`,
    disc: `background: ${colour}; width: ${height}px; border-radius: 50%`,
    ring: `border: ${height / 6}px solid ${colour}; width: ${height}px; border-radius: 50%`,
  };
  return element("i", { style: `height: ${height}px; ${styles[shape]}` });
}

// The two round values by which a key shows sizes up to `full`.
export function samplesOf(full) {
  const largest = rounded(full);
  return [largest, largest / 5];
}

export function widthKeys(title, full, colour = "#555") {
  const keys = samplesOf(full).map((value) => key(colour, figure(value), (value / full) * WIDEST));
  return [heading(title), ...keys];
}

// Each heading stays with its keys.
export function showLegend(entries) {
  const groups = [];
  for (const { colour, label, height, shape } of entries) {
    if (colour) groups.at(-1).append(element("span", {}, swatch(colour, height, shape), label), " ");
    else groups.push(element("span", {}, element("b", {}, label), " "));
  }
  byId("legend").replaceChildren(...groups);
}
