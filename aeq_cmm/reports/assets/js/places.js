// Going to a place and answering for it. A place is one of the kinds that `map/places.py` makes, or a street.
import { chooseMeasure, followMeasure, measure, shadeZones } from "./choices.js";
import { around, zoneOf } from "./data.js";
import { list } from "./elements.js";
import { junctionParts } from "./junctions.js";
import { askPair, askZone } from "./pairs.js";
import { tell } from "./panel.js";
import { boxOf } from "./unpacking.js";
import { askLink, askStreet } from "./users.js";
import { fit, reveal } from "./view.js";
import { extentOf } from "./zones.js";

// The place that one of the page's own buttons leads to.
export const placeOf = (button) => JSON.parse(button.dataset.go);
export const placeButtons = () => [...document.querySelectorAll("[data-go]")];

export function askSpot(spot) {
  tell(spot.title, [list(spot.lines), ...junctionParts(spot)], { links: spot.links, spot });
}

function fitLinks(links) {
  const margin = links.length > 2 ? 1.4 : 4;
  if (links.length) fit(around(links), margin);
}

function goToZone(zone) {
  fit(boxOf(extentOf(zone)), 3);
  askZone(zone);
}

function goToSpot(spot) {
  fitLinks(spot.links);
  askSpot(spot);
}

function goToLinks({ link, street, title, links = [], lines = [] }) {
  fitLinks(links);
  if (link !== undefined) askLink(link);
  else if (street) askStreet(street, links);
  else tell(title, [list(lines)], { links });
}

export function go(place) {
  if (place.measure) chooseMeasure(place.measure);
  followMeasure();
  if (place.shade) shadeZones();
  reveal();
  if (place.pair) askPair(...place.pair);
  else if (place.zone) goToZone(zoneOf.get(place.zone));
  else if (place.spot !== undefined) goToSpot(measure().spots.places[place.spot]);
  else goToLinks(place);
}
