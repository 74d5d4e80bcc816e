"use strict";
// Plain SVG and a canvas keep the page small and quick with thousands of meters. Names only ever go into textContent.
const { map, evidence } = JSON.parse(document.getElementById("data").textContent);
const rows = [...document.querySelectorAll(".visit")], canvas = document.getElementById("map");
// As on the map, what is recorded is red and dashed, and what is proposed is black.
const INK = "#1c2329", RED = "#c0182b";
const styleOf = (name, k) => (/\(recorded\)$|^the recorded/.test(name) ? [RED, "5 3"] : /\(proposed\)$|^the proposed/.test(name) ? [INK, ""] : [k ? "#8a939b" : "#0072B2", ""]);

function add(parent, tag, attributes, text) {
  const svg = ["svg", "path", "text"].includes(tag);
  const node = svg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text ?? "";
  return parent.appendChild(node);
}

function showEvidence(box, { title, span, series, figures }) {
  const most = Math.max(...series.flatMap(([, values]) => values.map(Math.abs)), 0.001);
  const legend = add(box, "p", { class: "quiet" }, `${title}, %: `), chart = add(box, "svg", { viewBox: "0 0 640 190" });
  add(chart, "path", { d: "M44 8V168M44 88H636", stroke: "#d6dbe0", fill: "none" });
  for (const side of [-1, 0, 1]) add(chart, "text", { x: 40, y: 92 - 78 * side, "text-anchor": "end" }, (side * most).toPrecision(side ? 2 : 1));
  span.forEach((time, k) => add(chart, "text", { x: k ? 636 : 44, y: 185, "text-anchor": k ? "end" : "start" }, time));
  series.forEach(([name, values], k) => {
    const [stroke, dash] = styleOf(name, k), point = (value, t) => `${44 + (592 * t) / (values.length - 1)} ${88 - (78 * value) / most}`;
    const d = values.map((value, t) => (value === null ? "" : (values[t - 1] == null ? "M" : "L") + point(value, t))).join("");
    add(chart, "path", { d, stroke, fill: "none", "stroke-dasharray": dash, "stroke-width": 1.7 });
    add(legend, "span", { class: "key", style: `border-top: 2px ${dash ? "dashed" : "solid"} ${stroke}` });
    add(legend, "span", {}, name);
  });
  const list = add(box, "ul", {});
  for (const figure of figures) add(list, "li", {}, figure);
}

const PHASES = { a: "#0072B2", b: "#E69F00", c: "#009E73", ab: "#0072B2", bc: "#E69F00", ca: "#009E73" };
const range = (k, points) => points.reduce(([low, high], point) => [Math.min(low, point[k]), Math.max(high, point[k])], [Infinity, -Infinity]);
const fitting = (points) => {
  const [[left, right], [bottom, top]] = [range(0, points), range(1, points)];
  return { x: (left + right) / 2, y: (bottom + top) / 2, width: right - left || 1e-9, height: top - bottom || 1e-9 };
};
const whole = { ...fitting([...map.meters, ...map.transformers]), zoom: 1 };
let view = { ...whole }, chosen = -1;
const scale = () => 0.88 * view.zoom * Math.min(canvas.clientWidth / whole.width, canvas.clientHeight / whole.height, 1e8);
const onScreen = (x, y, k = scale()) => [canvas.clientWidth / 2 + k * (x - view.x), canvas.clientHeight / 2 - k * (y - view.y)];
const shownMarks = () => map.marks.filter(([, , visit]) => !rows[visit].hidden);

function draw() {
  [canvas.width, canvas.height] = [canvas.clientWidth, canvas.clientHeight].map((size) => size * devicePixelRatio);
  const pen = canvas.getContext("2d"), k = scale(), [x0, y0] = onScreen(0, 0), at = ([x, y]) => [x0 + k * x, y0 - k * y];
  // Symbols grow with the room that each meter has.
  const size = Math.min(Math.max((45 * Math.sqrt(view.zoom)) / Math.sqrt(map.meters.length), 1.2), 4);
  const stroke = (pairs, colour, width, dash = []) => {
    pen.beginPath();
    for (const [from, to] of pairs) if (to) { pen.moveTo(...at(from)); pen.lineTo(...at(to)); }
    [pen.strokeStyle, pen.lineWidth] = [colour, width];
    pen.setLineDash(dash);
    pen.stroke();
    pen.setLineDash([]);
  };
  const circle = (point, radius) => { pen.beginPath(); pen.arc(...at(point), radius, 0, 7); };
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  stroke(map.lines.map(([a, b, c, d]) => [[a, b], [c, d]]), "#aab3bb", 1);
  stroke(map.meters.map((meter) => [meter, map.transformers[meter[4]]]), "#d6dbe0", 1);
  for (const pole of map.transformers) {
    const [x, y] = at(pole), r = 1.3 * size;
    pen.beginPath();
    for (const [dx, dy] of [[0, -1.15], [1, 0.7], [-1, 0.7]]) pen.lineTo(x + r * dx, y + r * dy);
    pen.closePath();
    [pen.fillStyle, pen.strokeStyle] = ["#5a6670", "#5a6670"];
    pole[3] || !map.unit ? pen.fill() : pen.stroke();
  }
  for (const meter of map.meters) {
    circle(meter, size);
    pen.fillStyle = Object.hasOwn(PHASES, meter[3]) ? PHASES[meter[3]] : "#8a939b";
    pen.fill();
  }
  const marks = shownMarks(), own = marks.filter((mark) => mark[2] === chosen);
  for (const [some, width] of [[marks, 1.2], [own, 2.5]]) {
    stroke(some.map((mark) => [mark, map.transformers[mark[5]]]), INK, width);
    stroke(some.map((mark) => [mark, map.transformers[mark[4]]]), RED, width, [4, 3]);
    for (const mark of some) { circle(mark, size + 1.5 * width + 0.5); pen.stroke(); }
  }
  for (const pole of view.zoom > 1 ? own.flatMap((mark) => [mark[4], mark[5]]).map((n) => map.transformers[n]) : []) {
    if (pole) write(pen, pole[2], at(pole)[0] + 8, at(pole)[1] - 6);
  }
  if (map.unit) drawScale(pen, k);
  canvas.dataset.chosen = chosen + 1;
}

function write(pen, text, x, y) {
  [pen.fillStyle, pen.strokeStyle, pen.lineWidth] = [INK, "#fff", 4];
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}

function drawScale(pen, k) {
  const most = 130 / k, power = 10 ** Math.floor(Math.log10(most)), y = canvas.clientHeight - 10;
  const length = Number((power * [5, 2, 1].find((step) => step * power <= most)).toPrecision(1));
  const text = map.unit !== "m" ? `${length} in the units of x and y` : length < 1000 ? `${length} m` : `${length / 1000} km`;
  write(pen, text, 12, y - 7);
  pen.fillRect(12, y - 2, k * length, 3);
  canvas.dataset.scale = text;
}

function nearest(points, { offsetX, offsetY }) {
  const k = scale(), [x0, y0] = onScreen(0, 0), away = ([x, y]) => Math.hypot(x0 + k * x - offsetX, y0 - k * y - offsetY);
  return points.reduce((best, point) => (away(point) < (best ? away(best) : 10) ? point : best), null);
}

function zoomTo(visit) {
  const points = map.marks.filter((mark) => mark[2] === visit).flatMap((mark) => [mark, map.transformers[mark[4]], map.transformers[mark[5]]]).filter(Boolean);
  if (!points.length) return;
  const box = fitting(points), most = Math.max(Math.sqrt(map.meters.length) / 3, 1);
  view = { x: box.x, y: box.y, zoom: Math.max(Math.min(whole.width / (2 * box.width), whole.height / (2 * box.height), most), 1) };
  if (view.zoom === 1) view = { ...whole };
}

rows.forEach((row, k) => {
  row.querySelector("summary").addEventListener("click", () => row.open || zoomTo(k));
  row.addEventListener("toggle", () => {
    if (!row.open) return;
    const box = row.querySelector(".evidence");
    if (!box.firstChild && evidence[k]) showEvidence(box, evidence[k]);
    chosen = k;
    draw();
  });
});
const filters = [...document.querySelectorAll(".controls select")];
for (const filter of filters) filter.addEventListener("change", () => {
  for (const row of rows) row.hidden = filters.some(({ id, value }) => value && row.dataset[id] !== value);
  draw();
});
canvas.addEventListener("click", (event) => {
  const visit = nearest(shownMarks(), event)?.[2];
  if (visit === undefined) return;
  [rows[visit].open, chosen] = [true, visit];
  rows[visit].scrollIntoView({ block: "center" });
  draw();
});
canvas.addEventListener("pointermove", (event) => {
  if (event.buttons) {
    view.x -= event.movementX / scale();
    view.y += event.movementY / scale();
    return draw();
  }
  const mark = nearest(shownMarks(), event), name = mark?.[3] ?? nearest([...map.meters, ...map.transformers], event)?.[2];
  document.getElementById("pointed").textContent = name ?? "";
  canvas.style.cursor = mark ? "pointer" : "grab";
});
canvas.addEventListener("wheel", (event) => {
  event.preventDefault();
  const before = scale();
  view.zoom = Math.max(1, view.zoom * (event.deltaY < 0 ? 1.3 : 1 / 1.3));
  const shift = 1 / before - 1 / scale();
  view.x += (event.offsetX - canvas.clientWidth / 2) * shift;
  view.y -= (event.offsetY - canvas.clientHeight / 2) * shift;
  draw();
}, { passive: false });
canvas.addEventListener("dblclick", () => { view = { ...whole }; draw(); });
addEventListener("resize", draw);
draw();
const first = document.getElementById(location.hash.slice(1)) ?? rows[0];
if (first) first.open = true;
