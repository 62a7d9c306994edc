// The page's address holds the question, the choices and the view. So Back returns to the last answer, and a view can
// be shared. A question is an object with one key, such as { link: "29" }.
import { measure } from "./choices.js";
import { ids, zoneOf } from "./data.js";
import { byId } from "./elements.js";
import { askPair } from "./pairs.js";
import { forget } from "./panel.js";
import { askTrail, go, placeButtons, placeOf } from "./places.js";
import { placeFound, search } from "./search.js";
import { question } from "./state.js";
import { centre, frame, lookAt } from "./view.js";

const CHOICES = ["measure", "gains", "side"].filter(byId);
const OWN = ["view", "numbers", ...CHOICES]; // the keys that are no question

let opening = ""; // the address of the page as it opens
let asked = ""; // the question of the present entry in the history
let isRestoring = false;

const textOf = (entries) => new URLSearchParams(entries).toString().replaceAll("%2C", ",");

function address() {
  const choices = CHOICES.map((id) => [id, byId(id).value]);
  const numbers = ["numbers", Number(byId("numbers").checked)];
  return textOf([...Object.entries(question.asked), ...choices, numbers, ["view", centre().map(Math.round)]]);
}

// An entry also holds the address as its state, as its URL may be that of a place further down the page.
function store(method, url) {
  try {
    history[method](address(), "", url);
  } catch {
    // A preview in a mail may not be allowed a history.
  }
}

// A new question is a new entry. Any other change takes the place of the present one.
function record() {
  if (isRestoring) return;
  const now = textOf(question.asked);
  const text = address();
  store(now === asked ? "replaceState" : "pushState", text === opening ? location.href.split("#")[0] : `#${text}`);
  asked = now;
}

// By kind of question, what answers it again. Each does nothing if the page lacks what the address names.
const ANSWERS = {
  link: (id) => ids.includes(id) && go({ link: ids.indexOf(id), links: [ids.indexOf(id)] }),
  zone: (id) => zoneOf.has(id) && go({ zone: id }),
  pair: (text) => {
    const [from, to, shown] = text.split(",");
    return zoneOf.has(from) && zoneOf.has(to) && askPair(from, to, shown);
  },
  spot: (index) => measure().spots?.places[index] && go({ spot: index }),
  trail: (index) => measure().spots?.trails[index] && askTrail(measure().spots.trails[index]),
  row: (index) => placeButtons()[index] && go(placeOf(placeButtons()[index])),
  find: search,
  found: (text) => placeFound(text) && go(placeFound(text)),
};

function answer(kind, value) {
  forget();
  return Object.hasOwn(ANSWERS, kind) && ANSWERS[kind](value);
}

function restoreChoices(stored) {
  for (const id of CHOICES) {
    const isOffered = [...byId(id).options].some((option) => option.value === stored.get(id));
    if (isOffered) byId(id).value = stored.get(id);
  }
  if (stored.has("numbers")) byId("numbers").checked = stored.get("numbers") === "1";
}

async function restore() {
  const hash = location.hash.slice(1);
  const isFurtherDown = hash && !hash.includes("=");
  if (isFurtherDown && !history.state) {
    store("replaceState", location.href);
    return;
  }
  const text = isFurtherDown ? history.state : hash;
  const stored = new URLSearchParams(text || opening);
  isRestoring = true;
  try {
    restoreChoices(stored);
    const [kind, value] = [...stored].find(([name]) => !OWN.includes(name)) ?? [];
    await answer(kind, value);
    restoreChoices(stored);
    await question.again();
    const view = stored.get("view")?.split(",").map(Number) ?? [];
    if (view.length === 3 && view.every(Number.isFinite)) lookAt(...view);
  } finally {
    asked = textOf(question.asked);
    isRestoring = false;
  }
}

// Returns whether the page was opened at an address of its own.
export async function connectAddress() {
  opening = address();
  const isShared = location.hash.includes("=");
  if (isShared) await restore();
  frame.addEventListener("draw", record);
  addEventListener("popstate", restore);
  return isShared;
}
