// The legend. Each entry is a heading, or a key: a colour with its label.
import { WIDEST } from "./bands.js";
import { byId, element } from "./elements.js";
import { figure, rounded } from "./numbers.js";

const HEIGHT = 11; // pixels

export const heading = (label) => ({ label });
export const key = (colour, label, height = HEIGHT) => ({ colour, label, height, round: false });
export const roundKey = (colour, label, height = HEIGHT) => ({ colour, label, height, round: true });

export function swatch(colour, height = HEIGHT, round = false) {
  const shape = round ? `width: ${height}px; border-radius: 50%;` : "";
  return element("i", { style: `background: ${colour}; height: ${height}px; ${shape}` });
}

// The two round values by which a key shows sizes up to `full`.
export function samplesOf(full) {
  const largest = rounded(full);
  return [largest, largest / 5];
}

export function widthKeys(title, full) {
  const keys = samplesOf(full).map((value) => key("#555", figure(value), (value / full) * WIDEST));
  return [heading(title), ...keys];
}

function lineOf({ colour, label, height, round }) {
  if (!colour) return element("b", {}, label);
  return element("div", {}, swatch(colour, height, round), label);
}

export function showLegend(entries) {
  byId("legend").replaceChildren(...entries.map(lineOf));
}
