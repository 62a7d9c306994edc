// Going to a place: by a button of the page, or by searching for anything that the page names.
import { around, boxOf, byId, data, everyLink, figure, ids, importedIds, nameOf, titleOf } from "./data.js";
import { askPair, askZone } from "./pairs.js";
import { action, followMeasure, list, paragraph, tell } from "./panel.js";
import { measure } from "./picture.js";
import { askLink, askStreet } from "./users.js";
import { fit, reveal } from "./view.js";
import { extentOf, gains, zoneOf } from "./zones.js";

const MATCHES_LISTED = 30;
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().replace(/\s+/g, " ").trim();
// Names match whatever their punctuation, so that "US 460" finds US-460.
const wordsOf = (text) => folded(text).replace(/[^\p{L}\p{N}]+/gu, " ").trim();
const mentions = (name, text) => (wordsOf(text) ? wordsOf(name).includes(wordsOf(text)) : folded(name).includes(text));

export const askSpot = (spot) => tell(spot.title, [list(spot.lines)], { links: spot.links, spot });

// A place is one of the kinds that `page/places.py` makes, or a street.
export function go(place) {
  if (place.measure) byId("measure").value = data.measures.findIndex(({ label }) => label === place.measure);
  followMeasure();
  if (place.shade && byId("gains") && !gains()) byId("gains").value = 0;
  reveal();
  if (place.pair) return askPair(...place.pair);
  if (place.zone) {
    fit(boxOf(extentOf(zoneOf.get(place.zone))), 3);
    return askZone(zoneOf.get(place.zone));
  }
  const spot = place.spot === undefined ? null : measure().spots.places[place.spot], links = spot?.links ?? place.links ?? [];
  if (links.length) fit(around(links), links.length > 2 ? 1.4 : 4);
  if (spot) return askSpot(spot);
  if (place.link !== undefined) return askLink(place.link);
  return place.street ? askStreet(place.street, links) : tell(place.title, [list(place.lines ?? [])], { links });
}

// Each match is [its label, its place].
function numbered(text) {
  const [, from, to] = text.match(/^(?:from )?(?:zone )?(\d+) ?(?:to|>|→) ?(?:zone )?(\d+)$/) ?? [];
  if (zoneOf.has(from) && zoneOf.has(to)) return [[`Routes from zone ${from} to zone ${to}`, { pair: [from, to] }]];
  const [, kind, id, way] = text.match(/^(?:(link|zone|node)(?:[ _]id)?)? ?(-?\d+) ?(ab|ba|both)?$/) ?? [], matches = [];
  const signed = { ab: [id], ba: [`-${id}`] }[way] ?? [id, `-${id}`];
  const link = signed.map((each) => ids.indexOf(each)).find((index) => index >= 0);
  if (link !== undefined && (kind ?? "link") === "link") matches.push([`Link ${titleOf(link)}`, { link, links: [link] }]);
  if (zoneOf.has(id) && (kind ?? "zone") === "zone" && !way) matches.push([`Zone ${id}`, { zone: id }]);
  const links = id && !way ? everyLink.filter((each) => data.ends[2 * each] === +id || data.ends[2 * each + 1] === +id) : [];
  if (links.length && (kind === "node" || (!kind && !matches.length))) {
    const spots = data.measures.flatMap((each) => each.spots?.places ?? []).filter(({ title }) => `${title} `.startsWith(`Node ${id} `));
    const facts = [...spots.flatMap((spot) => spot.lines), ...links.map((each) => `Link ${titleOf(each)}`)];
    matches.push([`Node ${id}`, { title: `Node ${id}`, lines: facts, links }]);
  }
  return matches;
}

function imported(text) {
  const links = everyLink.filter((link) => importedIds[link] && folded(importedIds[link]) === text.replace(/^link /, ""));
  return links.map((link) => [`Link ${titleOf(link)}, imported as ${importedIds[link]}`, { link, links: [link] }]);
}

function streets(text) {
  const matching = data.names.map((street) => street && mentions(street, text));
  const linksOf = new Map(data.names.filter((_, index) => matching[index]).map((street) => [street, []]));
  for (const link of everyLink) linksOf.get(nameOf(link))?.push(link);
  return [...linksOf].filter(([, links]) => links.length).sort((a, b) => b[1].length - a[1].length).map(([street, links]) => [street, { street, links }]);
}

// What the page's own tables name, such as roads, screenlines and survey routes.
function printed(text) {
  const cellsOf = (button) => [...(button.closest("tr")?.cells ?? [button])].filter((cell, place) => !place || /\p{L}/u.test(cell.textContent));
  const buttons = [...document.querySelectorAll("[data-go]")].filter((button) => cellsOf(button).some((cell) => mentions(cell.textContent, text)));
  return [...new Map(buttons.map((button) => [button.textContent.trim(), JSON.parse(button.dataset.go)]))];
}

export function search(typed) {
  const text = folded(typed), byNumber = [...numbered(text), ...imported(text)];
  // "zone 5" means that zone, and not the streets that are named after it, as its connectors often are.
  const isExplicit = byNumber.length && /^(link|zone|node)/.test(text);
  const named = streets(text).filter(([street]) => !isExplicit || folded(street) === text);
  // A table's row adds nothing where a street or a number already answers, unless it is just what was typed.
  const rows = printed(text).filter(([label, place]) => !(byNumber.length || named.length) || (folded(label) === text && place.title));
  const matches = [...byNumber, ...named, ...rows];
  if (matches.length === 1) return go(matches[0][1]);
  if (!matches.length) return tell("Nothing found", [paragraph(`No street, link, node or zone matches “${typed}”.`)]);
  const links = matches.flatMap(([, place]) => place.links ?? []), streetLinks = named.flatMap(([, place]) => place.links);
  if (named.length > 1) matches.unshift([`All ${named.length} streets together`, { street: `Streets named “${typed}”`, links: streetLinks }]);
  const rest = matches.length > MATCHES_LISTED ? [paragraph(`There are ${figure(matches.length - MATCHES_LISTED)} more. Type more of the name.`)] : [];
  const choices = list(matches.slice(0, MATCHES_LISTED).map(([label, place]) => action(() => go(place), label)));
  tell(`Matches for “${typed}”`, [choices, ...rest], { links });
  reveal();
  return links.length && fit(around(links), 1.4);
}
