// The panel beside the map, in which every answer appears.
import { byId, element } from "./elements.js";
import { showMeasure } from "./picture.js";
import { question } from "./state.js";

const panel = byId("answer");
let opener = null; // what had the focus before the answer took it

// The focus follows the answer, unless it came from a click on the map or from one of its lists of choices.
export function say(title, ...parts) {
  const focused = document.activeElement;
  const keepsFocus = focused.matches("select, body, #surface.pointed");
  if (!panel.contains(focused)) opener = focused;
  const clear = element("button", { onclick: forget, className: "close" }, "Clear");
  const headline = element("h3", { tabIndex: -1 }, title);
  panel.replaceChildren(clear, headline, ...parts);
  panel.scrollTop = 0;
  byId("help").hidden = true;
  if (!keepsFocus) headline.focus({ preventScroll: true });
}

// An answer that leaves the map's own measure in view. `more` says what to highlight.
export function tell(title, parts, more) {
  question.again = () => showMeasure(more);
  say(title, ...parts);
  showMeasure(more);
}

// Shows the map's own measure, with no answer.
export function forget() {
  if (panel.contains(document.activeElement)) opener?.focus({ preventScroll: true });
  panel.replaceChildren();
  byId("help").hidden = false;
  question.again = () => showMeasure();
  showMeasure();
}
