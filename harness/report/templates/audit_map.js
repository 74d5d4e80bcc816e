"use strict";
// The map of an audit. A canvas keeps the page small and quick with thousands of meters.
// A point is any object with an x and a y. The map's y runs upwards, and the screen's downwards.

// What is recorded is red and dashed, and what is proposed is black, here and in the charts of evidence.
const RECORDED_COLOUR = "#c0182b";
const PROPOSED_COLOUR = "#1c2329";
const GREY = "#8a939b";
const LIGHT_GREY = "#d6dbe0";
const BLUE = "#0072B2";
const ORANGE = "#E69F00";
const GREEN = "#009E73";
const TEXT_COLOUR = "#1c2329";
const LINE_COLOUR = "#aab3bb";
const TRANSFORMER_COLOUR = "#5a6670";
const COLOUR_OF_PHASE = new Map(Object.entries({ a: BLUE, b: ORANGE, c: GREEN, ab: BLUE, bc: ORANGE, ca: GREEN }));

const FILLED_SHARE = 0.88; // of the canvas's width or height, which leaves a margin around the feeder
const MIN_EXTENT = 1e-9; // It stands for the width or height of points in a line, so that nothing is divided by zero.
const MAX_PIXELS_PER_UNIT = 1e8; // This bounds the scale if all the points coincide.
const PICK_RADIUS = 10; // pixels from the pointer
const MAX_SCALE_BAR = 130; // pixels
const TRIANGLE_CORNERS = [[0, -1.15], [1, 0.7], [-1, 0.7]];
const MORE_THAN_A_TURN = 7; // radians

/** Return the centre, width and height of the smallest rectangle that holds these points. */
function boundingBox(points) {
  let left = Infinity;
  let right = -Infinity;
  let bottom = Infinity;
  let top = -Infinity;
  for (const { x, y } of points) {
    left = Math.min(left, x);
    right = Math.max(right, x);
    bottom = Math.min(bottom, y);
    top = Math.max(top, y);
  }
  return {
    x: (left + right) / 2,
    y: (bottom + top) / 2,
    width: right - left || MIN_EXTENT,
    height: top - bottom || MIN_EXTENT,
  };
}

/** Draws in the map's coordinates on a canvas. Widths and radii are in pixels. */
class MapPen {
  constructor(context, toScreen) {
    this.context = context;
    this.toScreen = toScreen;
  }

  /** Draw a line between each pair of points. A pair whose second point is missing is left out. */
  lines(pairs, colour, width, dash = []) {
    const { context, toScreen } = this;
    context.beginPath();
    for (const [start, end] of pairs) {
      if (!end) continue;
      context.moveTo(...toScreen(start));
      context.lineTo(...toScreen(end));
    }
    context.setLineDash(dash);
    this.stroke(colour, width);
    context.setLineDash([]);
  }

  /** Start a circle, for `fill` or `stroke` to finish. */
  circle(centre, radius) {
    this.context.beginPath();
    this.context.arc(...this.toScreen(centre), radius, 0, MORE_THAN_A_TURN);
  }

  /** Start a triangle, for `fill` or `stroke` to finish. */
  triangle(centre, radius) {
    const [x, y] = this.toScreen(centre);
    this.context.beginPath();
    for (const [dx, dy] of TRIANGLE_CORNERS) this.context.lineTo(x + radius * dx, y + radius * dy);
    this.context.closePath();
  }

  fill(colour) {
    this.context.fillStyle = colour;
    this.context.fill();
  }

  stroke(colour, width) {
    this.context.strokeStyle = colour;
    this.context.lineWidth = width;
    this.context.stroke();
  }

  /** Write at a place on the screen, with a white outline that keeps the text legible over the map. */
  text(text, screenX, screenY) {
    const { context } = this;
    context.font = "12px system-ui, sans-serif";
    context.fillStyle = TEXT_COLOUR;
    context.strokeStyle = "#fff";
    context.lineWidth = 4;
    context.strokeText(text, screenX, screenY);
    context.fillText(text, screenX, screenY);
  }
}

class AuditMap {
  /**
   * `data` is made in Python, where MapTransformer, MapMeter and MapMark describe its arrays.
   * `isVisitShown` says whether the filters let a visit through. Visits are counted from 0.
   */
  constructor(canvas, data, isVisitShown) {
    this.canvas = canvas;
    this.isVisitShown = isVisitShown;
    this.unit = data.unit;
    this.transformers = data.transformers.map(([x, y, name, hasPosition]) => ({ x, y, name, hasPosition }));
    // The index of an unknown transformer is -1, which gives undefined.
    const transformerAt = (index) => this.transformers[index];
    this.meters = data.meters.map(([x, y, name, phase, transformer]) => {
      return { x, y, name, phase, transformer: transformerAt(transformer) };
    });
    this.marks = data.marks.map(([x, y, visit, name, recorded, proposed]) => {
      return { x, y, visit, name, recorded: transformerAt(recorded), proposed: transformerAt(proposed) };
    });
    this.lines = data.lines.map(([x1, y1, x2, y2]) => [{ x: x1, y: y1 }, { x: x2, y: y2 }]);
    this.equipment = [...this.meters, ...this.transformers];
    this.bounds = boundingBox(this.equipment);
    this.chosenVisit = -1;
    this.zoomOut();
  }

  pixelsPerUnit() {
    const fittingWidth = this.canvas.clientWidth / this.bounds.width;
    const fittingHeight = this.canvas.clientHeight / this.bounds.height;
    return FILLED_SHARE * this.zoom * Math.min(fittingWidth, fittingHeight, MAX_PIXELS_PER_UNIT);
  }

  /** Return a function from a point to its [x, y] on the canvas. It holds until the view changes. */
  projection() {
    const scale = this.pixelsPerUnit();
    const originX = this.canvas.clientWidth / 2 - scale * this.centre.x;
    const originY = this.canvas.clientHeight / 2 + scale * this.centre.y;
    return ({ x, y }) => [originX + scale * x, originY - scale * y];
  }

  shownMarks() {
    return this.marks.filter((mark) => this.isVisitShown(mark.visit));
  }

  /** Return the point that is nearest to a pointer event, or null if none is close. */
  nearest(points, { offsetX, offsetY }) {
    const toScreen = this.projection();
    let nearestPoint = null;
    let leastDistance = PICK_RADIUS;
    for (const point of points) {
      const [x, y] = toScreen(point);
      const distance = Math.hypot(x - offsetX, y - offsetY);
      if (distance < leastDistance) {
        nearestPoint = point;
        leastDistance = distance;
      }
    }
    return nearestPoint;
  }

  zoomOut() {
    this.centre = { x: this.bounds.x, y: this.bounds.y };
    this.zoom = 1;
  }

  /** Show a visit's meters and transformers in half the canvas, but never without some meters around them. */
  zoomToVisit(visit) {
    const marks = this.marks.filter((mark) => mark.visit === visit);
    const points = marks.flatMap((mark) => [mark, mark.recorded, mark.proposed]).filter(Boolean);
    if (!points.length) return;
    const box = boundingBox(points);
    const maxZoom = Math.sqrt(this.meters.length) / 3;
    const zoom = Math.min(this.bounds.width / (2 * box.width), this.bounds.height / (2 * box.height), maxZoom);
    if (zoom > 1) {
      this.centre = { x: box.x, y: box.y };
      this.zoom = zoom;
    } else {
      this.zoomOut();
    }
  }

  /** Zoom by a factor, while the place under the pointer stays where it is. */
  zoomAround({ offsetX, offsetY }, factor) {
    const oldScale = this.pixelsPerUnit();
    this.zoom = Math.max(1, this.zoom * factor);
    const shiftPerPixel = 1 / oldScale - 1 / this.pixelsPerUnit();
    this.centre.x += (offsetX - this.canvas.clientWidth / 2) * shiftPerPixel;
    this.centre.y -= (offsetY - this.canvas.clientHeight / 2) * shiftPerPixel;
  }

  drag({ movementX, movementY }) {
    this.centre.x -= movementX / this.pixelsPerUnit();
    this.centre.y += movementY / this.pixelsPerUnit();
  }

  draw() {
    const { canvas } = this;
    // Setting the size also clears the canvas.
    const { clientWidth, clientHeight } = canvas;
    canvas.width = clientWidth * devicePixelRatio;
    canvas.height = clientHeight * devicePixelRatio;
    const context = canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    const pen = new MapPen(context, this.projection());

    const marks = this.shownMarks();
    const chosenMarks = marks.filter((mark) => mark.visit === this.chosenVisit);
    this.drawNetwork(pen);
    this.drawMarks(pen, marks, 1.2);
    this.drawMarks(pen, chosenMarks, 2.5);
    if (this.zoom > 1) this.nameTransformers(pen, chosenMarks);
    if (this.unit) this.drawScaleBar(pen);
    canvas.dataset.chosen = this.chosenVisit + 1;
  }

  /** Return the radius of a meter in pixels, which grows with the room that each has. */
  meterRadius() {
    const radius = (45 * Math.sqrt(this.zoom)) / Math.sqrt(this.meters.length);
    return Math.min(Math.max(radius, 1.2), 4);
  }

  drawNetwork(pen) {
    const radius = this.meterRadius();
    const serviceDrops = this.meters.map((meter) => [meter, meter.transformer]);
    pen.lines(this.lines, LINE_COLOUR, 1);
    pen.lines(serviceDrops, LIGHT_GREY, 1);
    for (const transformer of this.transformers) {
      pen.triangle(transformer, 1.3 * radius);
      const isPositionGuessed = this.unit && !transformer.hasPosition;
      if (isPositionGuessed) pen.stroke(TRANSFORMER_COLOUR, 1);
      else pen.fill(TRANSFORMER_COLOUR);
    }
    for (const meter of this.meters) {
      pen.circle(meter, radius);
      pen.fill(COLOUR_OF_PHASE.get(meter.phase) ?? GREY);
    }
  }

  drawMarks(pen, marks, lineWidth) {
    const toProposed = marks.map((mark) => [mark, mark.proposed]);
    const toRecorded = marks.map((mark) => [mark, mark.recorded]);
    pen.lines(toProposed, PROPOSED_COLOUR, lineWidth);
    pen.lines(toRecorded, RECORDED_COLOUR, lineWidth, [4, 3]);
    const ringRadius = this.meterRadius() + 1.5 * lineWidth + 0.5;
    for (const mark of marks) {
      pen.circle(mark, ringRadius);
      pen.stroke(RECORDED_COLOUR, lineWidth);
    }
  }

  nameTransformers(pen, marks) {
    const transformers = marks.flatMap((mark) => [mark.recorded, mark.proposed]).filter(Boolean);
    for (const transformer of transformers) {
      const [x, y] = pen.toScreen(transformer);
      pen.text(transformer.name, x + 8, y - 6);
    }
  }

  /** The bar's length is 1, 2 or 5 times a power of ten. */
  drawScaleBar(pen) {
    const scale = this.pixelsPerUnit();
    const maxLength = MAX_SCALE_BAR / scale;
    const powerOfTen = 10 ** Math.floor(Math.log10(maxLength));
    const multiple = [5, 2, 1].find((candidate) => candidate * powerOfTen <= maxLength);
    const length = Number((powerOfTen * multiple).toPrecision(1));
    const text = this.lengthText(length);
    const bottom = this.canvas.clientHeight - 10;
    pen.text(text, 12, bottom - 7);
    pen.context.fillRect(12, bottom - 2, scale * length, 3);
    this.canvas.dataset.scale = text;
  }

  lengthText(length) {
    if (this.unit !== "m") return `${length} in the units of x and y`;
    return length < 1000 ? `${length} m` : `${length / 1000} km`;
  }
}
