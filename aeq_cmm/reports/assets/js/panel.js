// The panel over the map, in which every answer appears.
import { byId, element } from "./elements.js";
import { showMeasure } from "./picture.js";
import { question } from "./state.js";

const panel = byId("answer");
let opener = null; // what had the focus before the answer took it

// `title` is text, or that and a smaller line. `asked` is the question, as `address.js` describes it.
// The focus follows the answer, unless it came from a click on the map or from one of its lists of choices.
export function say(asked, title, ...parts) {
  const focused = document.activeElement;
  const keepsFocus = focused.matches("select, body, #surface.pointed, #tools [type=checkbox]");
  if (!panel.contains(focused)) opener = focused;
  const [words, below] = [title].flat();
  const clear = element("button", { onclick: forget, className: "close", ariaLabel: "Clear", title: "Clear" }, "×");
  const headline = element("h3", { tabIndex: -1 }, words, ...(below ? [" ", element("small", {}, below)] : []));
  question.asked = asked;
  question.title = words;
  panel.replaceChildren(clear, headline, ...parts);
  panel.scrollTop = 0;
  byId("help").hidden = true;
  if (!keepsFocus) headline.focus({ preventScroll: true });
}

export const overflows = () => panel.scrollHeight > panel.clientHeight;

// An answer that leaves the map's own measure in view. `more` says what to highlight.
export function tell(asked, title, parts, more) {
  question.again = () => showMeasure(more);
  say(asked, title, ...parts);
  showMeasure(more);
}

// Shows the map's own measure, with no answer.
export function forget() {
  if (panel.contains(document.activeElement)) opener?.focus({ preventScroll: true });
  panel.replaceChildren();
  byId("help").hidden = false;
  Object.assign(question, { asked: {}, title: "", again: () => showMeasure() });
  showMeasure();
}
