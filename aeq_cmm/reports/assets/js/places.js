// Going to a place and answering for it. A place is one of the kinds that `map/places.py` makes, or a street.
import { chooseMeasure, followMeasure, measure, shadeZones } from "./choices.js";
import { around, zoneOf } from "./data.js";
import { lead, list } from "./elements.js";
import { junctionParts } from "./junctions.js";
import { askPair, askZone } from "./pairs.js";
import { tell } from "./panel.js";
import { boxOf } from "./unpacking.js";
import { askLink, askStreet } from "./users.js";
import { fit, reveal } from "./view.js";
import { extentOf } from "./zones.js";

export const placeButtons = () => [...document.querySelectorAll("[data-go]")];

// The place that one of the page's own buttons leads to.
export function placeOf(button) {
  const asked = { row: placeButtons().indexOf(button) };
  return { asked, ...JSON.parse(button.dataset.go) };
}

// The first line is the answer.
const partsOf = ([first, ...others]) => (first ? [lead(first), list(others)] : []);

export function askSpot(spot) {
  const asked = { spot: measure().spots.places.indexOf(spot) };
  tell(asked, spot.title, [...partsOf(spot.lines), ...junctionParts(spot)], { links: spot.links, spot });
}

export function askTrail(trail) {
  tell({ trail: measure().spots.trails.indexOf(trail) }, trail.title, partsOf(trail.lines), { links: trail.links });
}

// The view moves once the question is set, so that the last answer keeps its own view in the history.
async function showLinks(links, answering) {
  await answering;
  if (links.length) fit(around(links), links.length > 2 ? 1.4 : 4);
}

function goToZone(zone) {
  askZone(zone);
  fit(boxOf(extentOf(zone)), 3);
}

function answerLinks({ asked, link, street, title, links = [], lines = [] }) {
  if (link !== undefined) return askLink(link);
  return street ? askStreet(asked, street, links) : tell(asked, title, partsOf(lines), { links });
}

export function go(place) {
  if (place.measure) chooseMeasure(place.measure);
  followMeasure();
  if (place.shade) shadeZones();
  reveal();
  if (place.pair) return askPair(...place.pair);
  if (place.zone) return goToZone(zoneOf.get(place.zone));
  const spot = measure().spots?.places[place.spot];
  return spot ? showLinks(spot.links, askSpot(spot)) : showLinks(place.links ?? [], answerLinks(place));
}
