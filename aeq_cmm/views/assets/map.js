// The report's map. Bands are offset in screen pixels, so they keep their width at every zoom.
// While the view moves, the last picture is slid and stretched; it is drawn afresh when the view rests.
"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const [frame, map, marks, tip] = ["frame", "map", "marks", "tip"].map((id) => document.getElementById(id));
const count = data.share.length;
const WIDEST = count > 5000 ? 9 : 15, GAP = 0.5, REACH = 6, FAINTEST = 0.15; // pixels
const REST = 90; // milliseconds
const byWidth = [...data.share.keys()].sort((a, b) => data.share[a] - data.share[b]);
const boxes = data.share.map((_, link) => boxOf(data.start[link], data.start[link + 1]));
const whole = boxOf(0, data.points.length / 2);
let view, drawn, timer, grip, marked = -1; // a view maps a point p to the pixel p × scale + (x, y)

function boxOf(first, end) {
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  for (let place = 2 * first; place < 2 * end; place++) {
    box[place % 2] = Math.min(box[place % 2], data.points[place]);
    box[2 + (place % 2)] = Math.max(box[2 + (place % 2)], data.points[place]);
  }
  return box;
}

function touches(link, left, top, right, bottom) {
  const box = boxes[link], { scale, x, y } = view, edge = WIDEST + REACH;
  return box[2] * scale + x > left - edge && box[0] * scale + x < right + edge
    && box[3] * scale + y > top - edge && box[1] * scale + y < bottom + edge;
}

// Calls visit(x1, y1, x2, y2) for each stretch of a link, in pixels, moved to its right by `offset`.
function stretches(link, offset, visit) {
  const { scale, x, y } = view, points = data.points;
  for (let place = 2 * data.start[link]; place < 2 * data.start[link + 1] - 2; place += 2) {
    const dx = (points[place + 2] - points[place]) * scale, dy = (points[place + 3] - points[place + 1]) * scale;
    const push = offset / (Math.sqrt(dx * dx + dy * dy) || Infinity);
    const x1 = points[place] * scale + x - dy * push, y1 = points[place + 1] * scale + y + dx * push;
    visit(x1, y1, x1 + dx, y1 + dy);
  }
}

function trace(pen, link, offset) {
  let started = false;
  stretches(link, offset, (x1, y1, x2, y2) => {
    if (!started) pen.moveTo(x1, y1);
    else if (offset) pen.lineTo(x1, y1);
    pen.lineTo(x2, y2);
    started = true;
  });
}

const width = (link) => data.share[link] * WIDEST;
const offset = (link) => GAP + width(link) / 2;

function cleared(canvas) {
  canvas.width = frame.clientWidth * devicePixelRatio;
  canvas.height = frame.clientHeight * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.lineJoin = "bevel";
  return pen;
}

function draw() {
  clearTimeout(timer);
  const pen = cleared(map), right = frame.clientWidth, bottom = frame.clientHeight;
  const visible = byWidth.filter((link) => touches(link, 0, 0, right, bottom));
  Object.assign(pen, { strokeStyle: data.road, lineWidth: 0.7 });
  pen.beginPath();
  for (const link of visible) trace(pen, link, 0);
  pen.stroke();
  for (const link of visible.filter((link) => width(link) > FAINTEST)) {
    pen.strokeStyle = data.colours[data.shade[link]];
    pen.lineWidth = width(link);
    pen.beginPath();
    trace(pen, link, offset(link));
    pen.stroke();
  }
  drawn = view;
  map.style.transform = "";
  mark(marked);
}

function mark(link) {
  const pen = cleared(marks);
  marked = link;
  if (link < 0) return;
  Object.assign(pen, { strokeStyle: "#00e0c699", lineWidth: width(link) + 5 });
  trace(pen, link, offset(link));
  pen.stroke();
}

function move(next) {
  const stretch = next.scale / drawn.scale;
  view = next;
  map.style.transform = `translate(${view.x - drawn.x * stretch}px, ${view.y - drawn.y * stretch}px) scale(${stretch})`;
  tip.hidden = true;
  if (marked >= 0) mark(-1);
  clearTimeout(timer);
  timer = setTimeout(draw, REST);
}

function zoom(factor, x = frame.clientWidth / 2, y = frame.clientHeight / 2) {
  const scale = Math.min(Math.max(view.scale * factor, 5e-5), 2), change = scale / view.scale;
  move({ scale, x: x + (view.x - x) * change, y: y + (view.y - y) * change });
}

function fit(box, margin) {
  const across = frame.clientWidth, down = frame.clientHeight, least = 20000;
  const scale = Math.min(across / Math.max(box[2] - box[0], least), down / Math.max(box[3] - box[1], least)) / margin;
  view = { scale, x: (across - (box[0] + box[2]) * scale) / 2, y: (down - (box[1] + box[3]) * scale) / 2 };
  draw();
}

function nearest(x, y) {
  let best = -1, least = REACH;
  for (const link of byWidth) {
    if (!touches(link, x, y, x, y)) continue;
    stretches(link, offset(link), (x1, y1, x2, y2) => {
      const dx = x2 - x1, dy = y2 - y1;
      const along = Math.min(Math.max(((x - x1) * dx + (y - y1) * dy) / (dx * dx + dy * dy || 1), 0), 1);
      const distance = Math.max(Math.hypot(x1 + along * dx - x, y1 + along * dy - y) - width(link) / 2, 0);
      if (distance <= least) [best, least] = [link, distance];
    });
  }
  return best;
}

const title = (link) => `${data.link[link]} ${data.name[link]}`.trim();
const figure = (value) =>
  value === null ? "–" : value.toLocaleString("en", Math.abs(value) < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 });

function hover(x, y) {
  const link = nearest(x, y);
  if (link !== marked) mark(link);
  tip.hidden = link < 0;
  if (link < 0) return;
  tip.textContent = [`Link ${title(link)}`, ...data.columns.map(([label, values]) => `${label}: ${figure(values[link])}`)].join("\n");
  tip.style.left = `${x + 16 + tip.offsetWidth < frame.clientWidth ? x + 16 : Math.max(x - 16 - tip.offsetWidth, 0)}px`;
  tip.style.top = `${Math.min(y + 12, frame.clientHeight - tip.offsetHeight)}px`;
}

function pointer(event) {
  const corner = frame.getBoundingClientRect();
  return [event.clientX - corner.left - frame.clientLeft, event.clientY - corner.top - frame.clientTop];
}

function addRow(section, tag, cells) {
  const row = section.insertRow();
  for (const text of cells) row.appendChild(document.createElement(tag)).textContent = text;
  return row;
}

marks.onpointerdown = (event) => {
  grip = [event.clientX - view.x, event.clientY - view.y];
  marks.setPointerCapture(event.pointerId);
  hover(...pointer(event));
};
marks.onpointerup = marks.onpointercancel = () => (grip = null);
marks.onpointermove = (event) =>
  grip ? move({ scale: view.scale, x: event.clientX - grip[0], y: event.clientY - grip[1] }) : hover(...pointer(event));
marks.onpointerleave = (event) => (tip.hidden ||= event.pointerType === "mouse");
marks.ondblclick = (event) => zoom(2, ...pointer(event));
marks.addEventListener("wheel", (event) => {
  event.preventDefault();
  zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.06 : 0.002)), ...pointer(event));
}, { passive: false });
document.getElementById("in").onclick = () => zoom(2);
document.getElementById("out").onclick = () => zoom(0.5);
document.getElementById("fit").onclick = () => fit(whole, 1.1);
addEventListener("resize", draw);

const table = document.getElementById("listed");
addRow(table.tHead, "th", ["Link", ...data.columns.map(([label]) => label)]);
for (const link of data.listed) {
  const row = addRow(table.tBodies[0], "td", [title(link), ...data.columns.map(([, values]) => figure(values[link]))]);
  row.tabIndex = 0;
  row.onclick = () => {
    marked = link;
    fit(boxes[link], 3);
    frame.scrollIntoView({ block: "nearest" });
  };
  row.onkeydown = (event) => event.key === "Enter" && row.click();
}
for (const sample of document.querySelectorAll("[data-share]")) sample.style.height = `${sample.dataset.share * WIDEST}px`;
fit(whole, 1.1);
