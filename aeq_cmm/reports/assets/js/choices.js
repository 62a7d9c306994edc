// What the reader has chosen in the lists above the map.
import { data, zones } from "./data.js";
import { byId } from "./elements.js";

// What the links show.
export const measure = () => data.measures[byId("measure").value];

// The class whose flows the map shows. It is empty for all of them.
export const chosenClass = () => measure().group;

// The result that the answers are about.
export const side = () => data.sides[byId("side")?.value ?? 0];

// What the zones are shaded by, if anything.
export const gains = () => zones.measures[byId("gains")?.value];

export function chooseMeasure(label) {
  byId("measure").value = data.measures.findIndex((each) => each.label === label);
}

export function chooseSide(index) {
  byId("side").value = index;
}

// A measure that shows only one result makes the answers about that result.
export function followMeasure() {
  const choices = byId("side");
  if (choices) choices.value = measure().side ?? choices.value;
}

export function shadeZones() {
  const choices = byId("gains");
  if (choices && !gains()) choices.value = 0;
}
