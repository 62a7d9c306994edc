// Plain shapes and labels on a canvas. A `pen` is a canvas's context.

export const INK = "#17222c";
export const MUTED = "#46535f";
export const WHITE = "#fff";
export const LABEL_FONT = "11px system-ui, sans-serif";
export const FIGURE_FONT = `bold ${LABEL_FONT}`;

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

export function drawSquare(pen, [x, y], half, colour, rim, rimWidth) {
  pen.fillStyle = colour;
  setLine(pen, rimWidth, rim);
  pen.fillRect(x - half, y - half, 2 * half, 2 * half);
  pen.strokeRect(x - half, y - half, 2 * half, 2 * half);
}

// Writes text about a pixel, with a pale edge.
export function write(pen, text, x, y, font = LABEL_FONT, colour = MUTED) {
  pen.font = font;
  pen.textAlign = "center";
  pen.textBaseline = "middle";
  pen.fillStyle = colour;
  setLine(pen, 3, "#ffffffdd");
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}
