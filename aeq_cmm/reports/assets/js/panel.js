// The panel beside the map, in which every answer appears.
import { byId, data, element, figure } from "./data.js";
import { measure, showMeasure } from "./picture.js";

export const question = { again: () => showMeasure(), answer: null };
let opener = null; // what had the focus before the answer took it

export const side = () => data.sides[byId("side")?.value ?? 0];
// The class whose flows the map shows. It is empty for all of them.
export const chosenClass = () => measure().group;

// A measure that shows only one result makes the answers about that result.
export function followMeasure() {
  if (byId("side")) byId("side").value = measure().side ?? byId("side").value;
}

export const percent = (share) => `${figure(100 * share)}%`;
export const paragraph = (...parts) => element("p", {}, ...parts);
export const row = (tag, ...cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, ...[cell].flat())));
export const action = (onclick, ...label) => element("button", { onclick, className: "plain" }, ...label);
export const list = (items) => element("ul", {}, ...items.map((item) => element("li", {}, ...[item].flat())));

// The focus follows the answer, unless it came from a click on the map or from one of its lists of choices.
export function say(title, ...parts) {
  const panel = byId("answer"), focused = document.activeElement, headline = element("h3", { tabIndex: -1 }, title);
  const stays = focused.matches("select, body, #surface.pointed");
  if (!panel.contains(focused)) opener = focused;
  panel.replaceChildren(element("button", { onclick: forget, className: "close" }, "Clear"), headline, ...parts);
  panel.scrollTop = 0;
  byId("help").hidden = true;
  if (!stays) headline.focus({ preventScroll: true });
}

export function forget() {
  if (byId("answer").contains(document.activeElement)) opener?.focus({ preventScroll: true });
  byId("answer").replaceChildren();
  byId("help").hidden = false;
  question.again = () => showMeasure();
  showMeasure();
}

// An answer that leaves the map's own measure in view. `more` says what to highlight.
export function tell(title, parts, more) {
  question.again = () => showMeasure(more);
  say(title, ...parts);
  showMeasure(more);
}
