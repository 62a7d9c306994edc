// What each button, list and box of the page does.
import { chosenClass, followMeasure } from "./choices.js";
import { byId } from "./elements.js";
import { connectGestures } from "./gestures.js";
import { forget } from "./panel.js";
import { go, placeButtons, placeOf } from "./places.js";
import { preparePrint, savePicture } from "./saving.js";
import { search } from "./search.js";
import { question } from "./state.js";
import { fitNetwork, fitOpening, followSize, redraw, zoom } from "./view.js";

let lastClass = "";

// An answer stays if the new measure is a class's flow or the last one was, as the answer then changes with it.
function changeMeasure() {
  followMeasure();
  if (chosenClass() || lastClass) question.again();
  else forget();
  lastClass = chosenClass();
}

function submitSearch(event) {
  event.preventDefault();
  const typed = byId("words").value;
  if (typed.trim()) search(typed);
}

function clearOnEscape(event) {
  if (event.key === "Escape") forget();
}

function connectButtons() {
  byId("in").onclick = () => zoom(2);
  byId("out").onclick = () => zoom(0.5);
  byId("opening").onclick = fitOpening;
  byId("fit").onclick = fitNetwork;
  byId("save").onclick = savePicture;
  for (const button of placeButtons()) button.onclick = () => go(placeOf(button));
}

function connectChoices() {
  byId("search").onsubmit = submitSearch;
  byId("measure").onchange = changeMeasure;
  for (const id of ["side", "gains"]) byId(id)?.addEventListener("change", () => question.again());
  for (const id of ["numbers", "background", "address", "attribution"]) byId(id).onchange = () => redraw();
}

export function connectControls() {
  connectGestures();
  connectButtons();
  connectChoices();
  followSize();
  addEventListener("keydown", clearOnEscape);
  addEventListener("beforeprint", preparePrint);
}
