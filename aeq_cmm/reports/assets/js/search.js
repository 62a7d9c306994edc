// Searching for anything that the page names. A match is { label, place }, with a place as in `places.js`.
import { around, data, everyLink, ids, importedIds, linksBetween, nameOf, titleOf, zoneOf } from "./data.js";
import { action, list, paragraph } from "./elements.js";
import { figure } from "./numbers.js";
import { tell } from "./panel.js";
import { go, placeButtons, placeOf } from "./places.js";
import { fit, reveal } from "./view.js";

const MATCHES_LISTED = 30;
const MOST_ROWS = 200;
// These fit text whose punctuation has become spaces.
const PAIR = /^(?:from )?(?:zones? ?)?(\d+)(?: | ?to ?)(?:zone ?)?(\d+)$/; // such as "from zone 1 to 20"
const TURN = /^(?:turn |nodes |from )*(\d+)(?: | to | via )(\d+)(?: | to )(\d+)$/; // such as "9 > 10 > 15"
const NUMBER = /^(?:(link|zone|node)(?: id| no)?)? ?(\d+) ?(ab|ba|both)?$/; // such as "link 29 ab"
const BACKWARD = /(^|\s)-\d+$/; // such as "link -29"

// Text without its accents, capitals and spare spaces.
function folded(text) {
  const unaccented = text.normalize("NFD").replace(/\p{M}/gu, "");
  return unaccented.toLowerCase().replace(/\s+/g, " ").trim();
}

const wordsOf = (text) => folded(text).replace(/[^\p{L}\p{N}]+/gu, " ").trim();

// Names match whatever their punctuation and spaces, so that "US460" finds US-460, and "ohiggins" O'Higgins.
function mentions(name, text) {
  const [letters, sought] = [name, text].map((each) => wordsOf(each).replaceAll(" ", ""));
  if (/^[\d ]+$/.test(wordsOf(text))) return ` ${wordsOf(name)} `.includes(` ${wordsOf(text)} `);
  return sought ? letters.includes(sought) : folded(name).includes(text);
}

const linkMatch = (link, remark = "") => ({ label: `Link ${titleOf(link)}${remark}`, place: { link, links: [link] } });

function pairMatches(text) {
  const [, from, to] = wordsOf(text).match(PAIR) ?? [];
  if (!zoneOf.has(from) || !zoneOf.has(to)) return [];
  return [{ label: `Routes from zone ${from} to zone ${to}`, place: { pair: [from, to] } }];
}

// A turn that was counted leads to its count. Any other is shown with its junction's figures.
function turnMatches(text) {
  const nodes = wordsOf(text).match(TURN)?.slice(1) ?? [];
  const [entering, leaving] = [linksBetween(nodes[0], nodes[1]), linksBetween(nodes[1], nodes[2])];
  if (!entering.length || !leaving.length) return [];
  const label = `Turn ${nodes.join(" › ")}`;
  for (const { label: measure, spots } of data.measures) {
    const spot = spots?.places.findIndex((each) => each.nodes?.join() === nodes.join()) ?? -1;
    if (spot >= 0) return [{ label, place: { measure, spot } }];
  }
  const lines = [`From link ${titleOf(entering[0])}, into link ${titleOf(leaving[0])}.`, ...junctionLines(nodes[1])];
  return [{ label, place: { title: label, lines, links: [...entering, ...leaving] } }];
}

function junctionLines(id) {
  const spots = data.measures.flatMap((each) => each.spots?.places ?? []);
  return spots.filter((spot) => `${spot.title} `.startsWith(`Node ${id} `)).flatMap((spot) => spot.lines);
}

function linkMatches(id, way) {
  const signedIds = { ab: [id], ba: [`-${id}`] }[way] ?? [id, `-${id}`];
  const links = signedIds.map((each) => ids.indexOf(each));
  const link = links.find((each) => each >= 0);
  return link === undefined ? [] : [linkMatch(link)];
}

function zoneMatches(id) {
  return zoneOf.has(id) ? [{ label: `Zone ${id}`, place: { zone: id } }] : [];
}

function nodeMatches(id) {
  const node = Number(id);
  const links = everyLink.filter((link) => data.ends[2 * link] === node || data.ends[2 * link + 1] === node);
  if (!links.length) return [];
  const title = `Node ${id}`;
  const lines = [...junctionLines(id), ...links.map((link) => `Link ${titleOf(link)}`)];
  return [{ label: title, place: { title, lines, links } }];
}

// A bare number means a node only if it is no link or zone.
function numberMatches(text) {
  const [, kind, id, way = BACKWARD.test(text) ? "ba" : ""] = wordsOf(text).match(NUMBER) ?? [];
  if (!id) return [];
  if (way) return !kind || kind === "link" ? linkMatches(id, way) : [];
  if (kind === "link") return linkMatches(id);
  if (kind === "zone") return zoneMatches(id);
  if (kind === "node") return nodeMatches(id);
  const matches = [...linkMatches(id), ...zoneMatches(id)];
  return matches.length ? matches : nodeMatches(id);
}

function importedMatches(text) {
  const id = text.replace(/^link /, "");
  const links = everyLink.filter((link) => importedIds[link] && folded(importedIds[link]) === id);
  return links.map((link) => linkMatch(link, `, imported as ${importedIds[link]}`));
}

// The street with the most links comes first.
function streetMatches(text) {
  const names = data.names.filter((street) => street && mentions(street, text));
  const linksOf = new Map(names.map((street) => [street, []]));
  for (const link of everyLink) linksOf.get(nameOf(link))?.push(link);
  const places = Array.from(linksOf, ([street, links]) => ({ street, links }));
  const present = places.filter((place) => place.links.length);
  present.sort((a, b) => b.links.length - a.links.length);
  return present.map((place) => ({ label: place.street, place }));
}

// The first cell of a button's row, and the others that have words.
function textsBeside(button) {
  const cells = button.closest("tr")?.cells ?? [button];
  const texts = Array.from(cells, (cell) => cell.textContent);
  return texts.filter((text, column) => column === 0 || /\p{L}/u.test(text));
}

// What the page's own tables name, such as roads, screenlines and survey routes.
function tableMatches(text) {
  const isMatch = (button) => textsBeside(button).some((each) => mentions(each, text));
  const buttons = placeButtons().filter(isMatch);
  const byLabel = new Map(buttons.slice(0, MOST_ROWS).map((button) => [button.textContent.trim(), placeOf(button)]));
  return Array.from(byLabel, ([label, place]) => ({ label, place }));
}

// Returns all the matches, and those of them that are streets.
function matchesFor(text) {
  const isExact = ({ label }) => folded(label) === text;
  const numbered = [...pairMatches(text), ...turnMatches(text), ...numberMatches(text), ...importedMatches(text)];
  // "zone 5" means that zone, and not the streets that are named after it, as its connectors often are.
  const isExplicit = numbered.length && /^(link|zone|node)/.test(text);
  const streets = streetMatches(text).filter((match) => !isExplicit || isExact(match));
  // A table's row adds nothing where a street or a number already answers, unless it is just what was typed.
  const isAnswered = numbered.length || streets.length;
  const rows = tableMatches(text).filter((match) => !isAnswered || (isExact(match) && match.place.title));
  return { matches: [...numbered, ...streets, ...rows], streets };
}

const linksIn = (matches) => matches.flatMap(({ place }) => place.links ?? []);

function allTogether(streets, typed) {
  if (streets.length < 2) return [];
  const place = { street: `Streets named “${typed}”`, links: linksIn(streets) };
  return [{ label: `All ${streets.length} streets together`, place }];
}

// Each choice knows how to be found again: by its position, and what was typed.
function choicesFor(typed) {
  const { matches, streets } = matchesFor(folded(typed));
  const choices = [...allTogether(streets, typed), ...matches];
  const askedBy = (index) => ({ found: `${index},${typed}` });
  return choices.map(({ label, place }, index) => ({ label, place: { asked: askedBy(index), ...place } }));
}

export function placeFound(text) {
  const [index, ...typed] = text.split(",");
  return choicesFor(typed.join())[index]?.place;
}

function offer(typed, choices) {
  const buttons = choices.slice(0, MATCHES_LISTED).map(({ label, place }) => action(() => go(place), label));
  const unlisted = choices.length - buttons.length;
  const rest = unlisted ? paragraph(`There are ${figure(unlisted)} more. Type more of the name.`) : "";
  const links = [...new Set(linksIn(choices))];
  tell({ find: typed }, `Matches for “${typed}”`, [list(buttons), rest], { links });
  reveal();
  if (links.length) fit(around(links), 1.4);
}

export function search(typed) {
  const choices = choicesFor(typed);
  if (choices.length > 1) return offer(typed, choices);
  if (choices.length) return go(choices[0].place);
  const answer = paragraph(`No street, link, turn, node or zone matches “${typed}”.`);
  return tell({ find: typed }, "Nothing found", [answer]);
}
