// The legend. Each entry is a heading, or a colour with its label.
import { WIDEST } from "./bands.js";
import { byId, element, figure } from "./data.js";
import { rounded } from "./view.js";

export const legend = { entries: [] };
export const heading = (label) => ({ label });
export const key = (colour, label, height = 11, round = false) => ({ colour, label, height, round });

export function swatch(colour, height = 11, round = false) {
  const shape = round ? `width: ${height}px; border-radius: 50%;` : "";
  return element("i", { style: `background: ${colour}; height: ${height}px; ${shape}` });
}

export function widthKeys(title, full) {
  const widest = rounded(full);
  return [heading(title), ...[widest, widest / 5].map((value) => key("#555", figure(value), (value / full) * WIDEST))];
}

export function showLegend(entries) {
  legend.entries = entries;
  const line = ({ colour, label, height, round }) =>
    colour ? element("div", {}, swatch(colour, height, round), label) : element("b", {}, label);
  byId("legend").replaceChildren(...entries.map(line));
}
