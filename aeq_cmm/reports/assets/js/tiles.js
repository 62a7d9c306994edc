// The background map. Nothing is fetched until it is asked for, and then only from the address that the reader gives.
import { data } from "./data.js";
import { byId, element } from "./elements.js";
import { clamped } from "./numbers.js";
import { view } from "./state.js";
import { frame } from "./view.js";

const TILE = 256; // pixels
const DEEPEST_LEVEL = 19;
const NO_ADDRESS = "The background is blank until you give the address of a tile service, above.";
const NOT_FETCHED = "The background map could not be fetched. Check the connection, and its address above.";

const images = new Map(); // by address

function imageAt(src) {
  const onerror = () => {
    images.delete(src);
    byId("credit").textContent = NOT_FETCHED;
  };
  if (!images.has(src)) images.set(src, element("img", { src, alt: "", onerror }));
  return images.get(src);
}

// Along one axis, the tiles that are in view. The world starts at the pixel `edge`, and the frame ends at `end`.
function indicesInView(edge, end, size, count) {
  const indices = [];
  const first = Math.max(Math.floor(-edge / size), 0);
  for (let index = first; index < count && index * size + edge < end; index++) indices.push(index);
  return indices;
}

function tilesInView(address) {
  const world = view.scale * data.world; // pixels
  const level = clamped(Math.round(Math.log2(world / TILE)), 0, DEEPEST_LEVEL);
  const count = 2 ** level;
  const size = world / count;
  const columns = indicesInView(view.x, frame.clientWidth, size, count);
  const rows = indicesInView(view.y, frame.clientHeight, size, count);
  const tileAt = (x, y) => {
    const tile = imageAt(address.replace("{z}", level).replace("{x}", x).replace("{y}", y));
    tile.style.cssText = `left: ${x * size + view.x}px; top: ${y * size + view.y}px; width: ${size + 0.5}px`;
    return tile;
  };
  return columns.flatMap((x) => rows.map((y) => tileAt(x, y)));
}

function showTiles(tiles, credit) {
  byId("tiles").replaceChildren(...tiles);
  byId("credit").textContent = credit;
}

export function drawTiles() {
  const isTicked = byId("background").checked;
  const address = byId("address").value.trim();
  const isWhole = ["{z}", "{x}", "{y}"].every((part) => address.includes(part));
  if (!isTicked) showTiles([], "");
  else if (!isWhole) showTiles([], NO_ADDRESS);
  else showTiles(tilesInView(address), byId("attribution").value);
  byId("source").hidden = !isTicked;
}
