// What lies under the pointer. Whatever is marked or highlighted comes before a plain link, and that before a zone's area.
// While zones are shaded, or one is chosen, only main roads come before them.
import { nearest } from "./bands.js";
import { changedLinks, ringedAt } from "./changes.js";
import { byId, data, ids, titleOf } from "./data.js";
import { askZone, pickRoute } from "./pairs.js";
import { forget, side } from "./panel.js";
import { highlight, scene } from "./picture.js";
import { askSpot } from "./search.js";
import { spotAt } from "./spots.js";
import { askLink, linkFigures } from "./users.js";
import { frame } from "./view.js";
import { dotAt, gains, zoneAt, zoneFigures, zones } from "./zones.js";

const MAIN_ROAD = 2; // the least width of its band, in pixels
const linksOfSide = () => (side().links ??= [...ids.keys()].filter((link) => side().has[link] || data.mark[link]));
const linkTarget = (link) => ({ title: `Link ${titleOf(link)}`, lines: linkFigures(link), links: [link], pick: () => askLink(link) });
const zoneTarget = (zone) => ({ title: `Zone ${zones.id[zone]}`, lines: zoneFigures(zone), links: [], pick: () => askZone(zone) });

function routeTarget(x, y, reach) {
  const index = nearest([...scene.bands.keys()], (each) => scene.bands[each], x, y, reach);
  if (index < 0) return null;
  const { link, colour } = scene.bands[index];
  const place = scene.routes.findIndex((route) => route.colour === colour && route.links.includes(link));
  return { title: `Route ${place + 1}`, lines: [], links: scene.routes[place].links, pick: () => pickRoute(place) };
}

// A target has a title, lines of figures, the links to highlight, and what picking it does.
function targetAt(x, y, reach) {
  const among = (links, within) => nearest(links, (link) => scene.byLink.get(link) ?? { link }, x, y, within);
  const spot = scene.spots && spotAt(scene.spots, x, y), dot = dotAt(x, y, 0.75 * reach), ringed = ringedAt(x, y);
  if (spot) return { ...spot, pick: () => askSpot(spot) };
  if (ringed.length) return linkTarget(among(ringed, 60));
  if (dot >= 0) return zoneTarget(dot);
  const route = scene.routes && routeTarget(x, y, reach);
  if (route) return route;
  const zone = zoneAt(x, y), isAboutZones = zone >= 0 && (gains() || scene.picked.length === 1);
  const plain = isAboutZones ? scene.bands.filter((band) => band.width >= MAIN_ROAD).map((band) => band.link) : linksOfSide();
  for (const [links, within] of [[scene.links, 3], [changedLinks, 3], [plain, reach]]) {
    const link = among(links, within);
    if (link >= 0) return linkTarget(link);
  }
  return zone < 0 ? null : zoneTarget(zone);
}

export function hover(x, y) {
  const target = targetAt(x, y, 6), tip = byId("tip");
  highlight(target?.links);
  tip.hidden = !target;
  if (!target) return;
  tip.textContent = [target.title, ...target.lines].join("\n");
  tip.style.left = `${x + 16 + tip.offsetWidth < frame.clientWidth ? x + 16 : Math.max(x - 16 - tip.offsetWidth, 0)}px`;
  tip.style.top = `${Math.max(Math.min(y + 12, frame.clientHeight - tip.offsetHeight), 0)}px`;
}

export const choose = (x, y, reach) => (targetAt(x, y, reach)?.pick ?? forget)();
