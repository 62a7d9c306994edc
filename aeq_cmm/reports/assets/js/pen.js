// Plain shapes and labels on a canvas. A `pen` is a canvas's context.

export const INK = "#1d232a";
export const WHITE = "#fff";
export const LABEL_FONT = "11px system-ui, sans-serif";

export function setLine(pen, width, colour) {
  pen.lineWidth = width;
  pen.strokeStyle = colour;
}

export function traceCircle(pen, [x, y], radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
}

export function drawDisc(pen, middle, radius, colour, rim = WHITE, rimWidth = 1) {
  pen.fillStyle = colour;
  setLine(pen, rimWidth, rim);
  traceCircle(pen, middle, radius);
  pen.fill();
  pen.stroke();
}

// Writes text about a pixel, with a pale edge.
export function write(pen, text, x, y) {
  pen.font = LABEL_FONT;
  pen.textAlign = "center";
  pen.textBaseline = "middle";
  pen.fillStyle = INK;
  setLine(pen, 3, "#ffffffdd");
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}
