// The map as one picture, with its title, legend and scale, to save or to print.
// Each function that writes downward returns the height at which it ends.
import { byId, element } from "./elements.js";
import { measure, side } from "./choices.js";
import { drawDisc, INK, WHITE } from "./pen.js";
import { question, scene } from "./state.js";
import { frame, redraw } from "./view.js";

const SHARPNESS = 2; // dots in a pixel

// All in pixels.
const MARGIN = 12;
const LEGEND_WIDTH = 270;
const LINE = 20;
const SWATCH_WIDTH = 30;
const KEY_INDENT = 38;
const KEY_TEXT = 15;

function setFont(pen, font) {
  pen.font = `${font} system-ui, sans-serif`;
  pen.fillStyle = INK;
  pen.textBaseline = "top";
}

function wrapped(pen, text, width) {
  const [first, ...words] = text.trim().split(/\s+/);
  const lines = [first];
  for (const word of words) {
    const longer = `${lines.at(-1)} ${word}`;
    if (pen.measureText(longer).width > width) lines.push(word);
    else lines[lines.length - 1] = longer;
  }
  return lines;
}

function writeLines(pen, font, text, x, y, width) {
  setFont(pen, font);
  const lines = wrapped(pen, text, width);
  lines.forEach((line, index) => pen.fillText(line, x, y + index * LINE, width));
  return y + lines.length * LINE;
}

function drawSwatch(pen, { colour, height, shape }, left, middle) {
  const centre = [left + SWATCH_WIDTH / 2, middle];
  const bar = (start, length) => pen.fillRect(start, middle - height / 2, length, height);
  pen.fillStyle = colour;
  if (shape === "disc") drawDisc(pen, centre, height / 2, colour);
  else if (shape === "ring") drawDisc(pen, centre, height / 2, WHITE, colour, height / 6);
  else if (shape === "square") bar(centre[0] - height / 2, height);
  else if (shape === "dashes") for (const start of [0, 11, 22]) bar(left + start, 8);
  else bar(left, SWATCH_WIDTH);
}

function drawKey(pen, entry, x, y) {
  const { label, height } = entry;
  const room = Math.max(height + 3, LINE);
  drawSwatch(pen, entry, x, y + room / 2);
  const top = y + (room - KEY_TEXT) / 2;
  const bottom = writeLines(pen, `${KEY_TEXT}px`, label, x + KEY_INDENT, top, LEGEND_WIDTH - KEY_INDENT);
  return bottom + (room - LINE) / 2 - 2;
}

function drawLegend(pen, x, y) {
  let down = y;
  for (const entry of scene.legend) {
    if (entry.colour) down = drawKey(pen, entry, x, down);
    else down = writeLines(pen, `bold ${KEY_TEXT}px`, entry.label, x, down + 5, LEGEND_WIDTH);
  }
  return down;
}

// What the map shows: the answer's title, or else the measure.
const shown = () => question.title || measure().label;

// The lines under the title, which say what the scheme is and what the map shows.
export function captions() {
  const scheme = byId("scheme")?.textContent.trim();
  return [...(scheme ? [`The scheme: ${scheme}`] : []), `The map: ${shown()}.`, byId("about").textContent];
}

function drawTitle(pen) {
  const width = frame.clientWidth + MARGIN + LEGEND_WIDTH;
  let down = writeLines(pen, "bold 20px", document.title, MARGIN, MARGIN, width) + 6;
  for (const caption of captions()) down = writeLines(pen, "15px", caption, MARGIN, down, width);
  return down + 4;
}

function drawScale(pen, x, y) {
  const bar = byId("scale");
  const width = parseFloat(bar.style.width);
  pen.fillStyle = "#ffffffcc";
  pen.fillRect(x, y - 18, width, 18);
  setFont(pen, "12px");
  pen.fillRect(x, y - 2, width, 2);
  pen.fillText(bar.textContent, x + 4, y - 16);
}

function copyTiles(pen) {
  for (const tile of byId("tiles").children) {
    const { left, top, width } = tile.style;
    const size = parseFloat(width);
    if (tile.naturalWidth) pen.drawImage(tile, parseFloat(left), parseFloat(top), size, size);
  }
}

function drawMap(pen, y, background) {
  const { clientWidth: across, clientHeight: down } = frame;
  pen.save();
  pen.translate(MARGIN, y);
  pen.beginPath();
  pen.rect(0, 0, across, down);
  pen.strokeStyle = "#d8dde3";
  pen.stroke();
  pen.clip();
  pen.globalAlpha = 0.5;
  if (background) copyTiles(pen);
  pen.drawImage(byId("marks"), 0, 0, across, down);
  pen.globalAlpha = 1;
  pen.drawImage(byId("map"), 0, 0, across, down);
  drawScale(pen, 8, down - 8);
  if (background) pen.fillText(byId("credit").textContent, 150, down - 24);
  pen.restore();
  return y + down;
}

function compose(pen, { titled, background }) {
  const top = titled ? drawTitle(pen) : MARGIN;
  const belowMap = drawMap(pen, top, background);
  const belowLegend = drawLegend(pen, frame.clientWidth + 2 * MARGIN, top);
  return Math.max(belowMap, belowLegend) + MARGIN;
}

// The picture is composed twice, the first time only to learn its height.
function drawPicture(canvas, options) {
  redraw(SHARPNESS);
  const trial = element("canvas").getContext("2d");
  canvas.width = SHARPNESS * (frame.clientWidth + 3 * MARGIN + LEGEND_WIDTH);
  canvas.height = SHARPNESS * compose(trial, options);
  const pen = canvas.getContext("2d");
  pen.fillStyle = WHITE;
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.scale(SHARPNESS, SHARPNESS);
  compose(pen, options);
}

// A browser lets no page save another site's pictures, so the background is left out.
export function savePicture() {
  const canvas = element("canvas");
  drawPicture(canvas, { titled: true, background: false });
  const subject = document.querySelector("[name=aeq-cmm-subject]").content;
  const { link, pair } = question.asked;
  const when = pair ? pair.split(",")[2] : question.title && side().word;
  const parts = [subject, shown(), link, when];
  const stem = parts.filter(Boolean).join(" ").replace(/[^\p{L}\p{N}-]+/gu, "_").slice(-200);
  element("a", { href: canvas.toDataURL(), download: `${stem}.png` }).click();
}

// Paper gets this picture in place of the live map, so it has all of the view, whatever its shape.
export function preparePrint() {
  if (frame.clientWidth) drawPicture(byId("printed"), { titled: false, background: true });
}
