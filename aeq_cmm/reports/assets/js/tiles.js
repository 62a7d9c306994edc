// The background map. Nothing is fetched until it is asked for, and then only from the address that the reader gives.
import { byId, data, element } from "./data.js";
import { frame, view } from "./view.js";

const tiles = new Map(); // by address

export function drawTiles() {
  const address = byId("address").value.trim(), isTicked = byId("background").checked, wanted = [];
  const on = isTicked && ["{z}", "{x}", "{y}"].every((part) => address.includes(part));
  const level = Math.min(Math.max(Math.round(Math.log2((view.scale * data.world) / 256)), 0), 19);
  const size = (view.scale * data.world) / 2 ** level, first = (edge) => Math.max(Math.floor(-edge / size), 0);
  for (let x = first(view.x); on && x < 2 ** level && x * size + view.x < frame.clientWidth; x++) {
    for (let y = first(view.y); y < 2 ** level && y * size + view.y < frame.clientHeight; y++) {
      const src = address.replace("{z}", level).replace("{x}", x).replace("{y}", y);
      if (!tiles.has(src)) tiles.set(src, element("img", { src, alt: "", onerror: () => failed(src) }));
      tiles.get(src).style.cssText = `left: ${x * size + view.x}px; top: ${y * size + view.y}px; width: ${size + 0.5}px`;
      wanted.push(tiles.get(src));
    }
  }
  byId("tiles").replaceChildren(...wanted);
  byId("source").hidden = !isTicked;
  const blank = isTicked ? "The background is blank until you give the address of a tile service, above." : "";
  byId("credit").textContent = on ? byId("attribution").value : blank;
}

function failed(src) {
  tiles.delete(src);
  byId("credit").textContent = "The background map could not be fetched. Check the connection, and its address above.";
}
