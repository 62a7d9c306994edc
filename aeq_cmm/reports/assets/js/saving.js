// The map as one picture, with its title, legend and scale, to save or to print.
import { byId, element } from "./data.js";
import { legend } from "./legend.js";
import { frame, redraw } from "./view.js";

const MARGIN = 12, LEGEND_WIDTH = 270, LINE = 22, SHARPNESS = 2; // all but the last in pixels

// Writes text within a width, and returns the height at which it ends.
function wrap(pen, text, x, y, width) {
  let line = "", down = y;
  for (const word of text.trim().split(/\s+/)) {
    if (line && pen.measureText(`${line} ${word}`).width > width) {
      pen.fillText(line, x, down, width);
      [line, down] = [word, down + LINE];
    } else line = `${line} ${word}`.trim();
  }
  pen.fillText(line, x, down, width);
  return down + LINE;
}

function writing(pen, font) {
  return Object.assign(pen, { font: `${font} system-ui, sans-serif`, fillStyle: "#1d232a", textBaseline: "top" });
}

function drawLegend(pen, x, y) {
  let down = y;
  for (const { colour, label, height, round } of legend.entries) {
    if (!colour) {
      down = wrap(writing(pen, "bold 17px"), label, x, down + 5, LEGEND_WIDTH);
      continue;
    }
    const room = Math.max(height + 3, LINE);
    pen.fillStyle = colour;
    pen.beginPath();
    if (round) pen.arc(x + 15, down + room / 2, height / 2, 0, 2 * Math.PI);
    else pen.rect(x, down + (room - height) / 2, 30, height);
    pen.fill();
    down = wrap(writing(pen, "17px"), label, x + 38, down + (room - 17) / 2, LEGEND_WIDTH - 38) + (room - LINE) / 2 - 2;
  }
  return down;
}

function drawScale(pen, x, y) {
  const width = parseFloat(byId("scale").style.width);
  pen.fillStyle = "#ffffffcc";
  pen.fillRect(x, y - 18, width, 18);
  writing(pen, "12px").fillRect(x, y - 2, width, 2);
  pen.fillText(byId("scale").textContent, x + 4, y - 16);
}

// Returns the height of what it drew.
function compose(pen, { titled, background }) {
  const across = frame.clientWidth, down = frame.clientHeight, whole = across + MARGIN + LEGEND_WIDTH;
  let above = MARGIN;
  if (titled) {
    above = wrap(writing(pen, "bold 20px"), document.title, MARGIN, above, whole);
    const asked = document.querySelector("#answer h3")?.textContent;
    above = wrap(writing(pen, "15px"), `${asked ? `${asked}. ` : ""}${byId("about").textContent}`, MARGIN, above + 4, whole) + 4;
  }
  pen.save();
  pen.translate(MARGIN, above);
  pen.beginPath();
  pen.rect(0, 0, across, down);
  Object.assign(pen, { strokeStyle: "#d8dde3", globalAlpha: 1 }).stroke();
  pen.clip();
  pen.globalAlpha = 0.5;
  for (const tile of background ? byId("tiles").children : []) {
    if (tile.naturalWidth) pen.drawImage(tile, ...["left", "top", "width", "width"].map((part) => parseFloat(tile.style[part])));
  }
  pen.drawImage(byId("marks"), 0, 0, across, down);
  pen.globalAlpha = 1;
  pen.drawImage(byId("map"), 0, 0, across, down);
  drawScale(pen, 8, down - 8);
  if (background) pen.fillText(byId("credit").textContent, 150, down - 24);
  pen.restore();
  return Math.max(above + down, drawLegend(pen, across + 2 * MARGIN, above)) + MARGIN;
}

function drawPicture(canvas, options) {
  redraw(SHARPNESS);
  const height = compose(document.createElement("canvas").getContext("2d"), options);
  canvas.width = SHARPNESS * (frame.clientWidth + 3 * MARGIN + LEGEND_WIDTH);
  canvas.height = SHARPNESS * height;
  const pen = Object.assign(canvas.getContext("2d"), { fillStyle: "#fff" });
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.scale(SHARPNESS, SHARPNESS);
  compose(pen, options);
  return canvas;
}

// A browser lets no page save another site's pictures, so the background is left out.
export function savePicture() {
  const href = drawPicture(element("canvas"), { titled: true, background: false }).toDataURL();
  element("a", { href, download: `${document.title.replace(/[^\p{L}\p{N}-]+/gu, "_")}.png` }).click();
}

// Paper gets this picture in place of the live map, so it has all of the view, whatever its shape.
addEventListener("beforeprint", () => frame.clientWidth && drawPicture(byId("printed"), { titled: false, background: true }));
