// What lies under the pointer. What is marked or highlighted comes first, then a plain link, then a zone's area.
// A target has a title, lines of figures, the links to highlight, and what picking it does.
import { nearest } from "./bands.js";
import { changedLinks, ringedAt } from "./changes.js";
import { gains, side } from "./choices.js";
import { data, everyLink, titleOf, zones } from "./data.js";
import { byId } from "./elements.js";
import { askZone, pickRoute } from "./pairs.js";
import { forget } from "./panel.js";
import { highlight } from "./picture.js";
import { askSpot, askTrail } from "./places.js";
import { linkLines } from "./roads.js";
import { spotAt } from "./spots.js";
import { scene } from "./state.js";
import { trailAt } from "./trails.js";
import { askLink } from "./users.js";
import { covered, frame, slide } from "./view.js";
import { dotAt, zoneAt, zoneFigures } from "./zones.js";

// All in pixels.
export const MOUSE_REACH = 6;
const MARKED_REACH = 3;
const RINGED_REACH = 60;
const MAIN_ROAD = 2; // the least width of its band
const PICKED_ROOM = 30;
const TIP_GAP = 16;

const pickable = new Map(); // the links, by result

function linksOf(result) {
  const isShown = (link) => result.has[link] || data.mark[link];
  if (!pickable.has(result)) pickable.set(result, everyLink.filter(isShown));
  return pickable.get(result);
}

function mainRoads() {
  const wide = scene.bands.filter((band) => band.width >= MAIN_ROAD);
  return wide.map((band) => band.link);
}

const bandOf = (link) => scene.byLink.get(link) ?? { link };

function linkTarget(links, x, y, reach) {
  const link = nearest(links, bandOf, x, y, reach);
  if (link < 0) return null;
  return { title: `Link ${titleOf(link)}`, lines: linkLines(link), links: [link], pick: () => askLink(link) };
}

function zoneTarget(zone) {
  if (zone < 0) return null;
  return { title: `Zone ${zones.id[zone]}`, lines: zoneFigures(zone), links: [], pick: () => askZone(zone) };
}

function spotTarget(x, y) {
  const spot = scene.spots && spotAt(x, y);
  if (spot) return { ...spot, pick: () => askSpot(spot) };
  const trail = scene.spots && trailAt(scene.spots.trails, x, y);
  return trail ? { ...trail, pick: () => askTrail(trail) } : null;
}

function routeTarget(x, y, reach) {
  if (!scene.routes) return null;
  const index = nearest(scene.bands.keys(), (each) => scene.bands[each], x, y, reach);
  if (index < 0) return null;
  const { link, colour } = scene.bands[index];
  const rank = scene.routes.findIndex((route) => route.colour === colour && route.links.includes(link));
  return { title: `Route ${rank + 1}`, lines: [], links: scene.routes[rank].links, pick: () => pickRoute(rank) };
}

// While zones are shaded, or one is chosen, only main roads come before a zone's area.
function plainTarget(x, y, reach) {
  const zone = zoneAt(x, y);
  const isAboutZones = zone >= 0 && (gains() || scene.picked.length === 1);
  const links = isAboutZones ? mainRoads() : linksOf(side());
  return linkTarget(links, x, y, reach) ?? zoneTarget(zone);
}

function targetAt(x, y, reach) {
  return (
    spotTarget(x, y) ??
    linkTarget(ringedAt(x, y), x, y, RINGED_REACH) ??
    zoneTarget(dotAt(x, y, 0.75 * reach)) ??
    routeTarget(x, y, reach) ??
    linkTarget(scene.links, x, y, MARKED_REACH) ??
    linkTarget(changedLinks, x, y, MARKED_REACH) ??
    plainTarget(x, y, reach)
  );
}

// The tip goes on the right of the pointer if there is room, and stays within the frame.
function placeTip(tip, x, y) {
  const fitsOnRight = x + TIP_GAP + tip.offsetWidth < frame.clientWidth - covered();
  const left = fitsOnRight ? x + TIP_GAP : Math.max(x - TIP_GAP - tip.offsetWidth, 0);
  tip.style.left = `${left}px`;
  const top = Math.min(y + 12, frame.clientHeight - tip.offsetHeight);
  tip.style.top = `${Math.max(top, 0)}px`;
}

export function hover(x, y) {
  const target = targetAt(x, y, MOUSE_REACH);
  const tip = byId("tip");
  highlight(target?.links);
  tip.hidden = !target;
  if (!target) return;
  tip.textContent = [target.title, ...target.lines].join("\n");
  placeTip(tip, x, y);
}

// What was picked moves out from under the answer.
export async function choose(x, y, reach) {
  const target = targetAt(x, y, reach);
  await (target ? target.pick() : forget());
  const hidden = x + PICKED_ROOM - (frame.clientWidth - covered());
  if (covered() && hidden > 0) slide(-hidden, 0);
}
