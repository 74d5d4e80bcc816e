"use strict";
// Draws a feeder with an estimate on it, for the macro `feeder_viewer` in parts.html. Its data has two lists.
//
// drawings: each has the names of its `buses`, their `x` and `y`, its `edges` as pairs of indices, and `to_scale`.
// views: each has the index of its `drawing`, a `name`, a `caption`, and these layers:
//   edges: each has a `name`, a Plotly `line`, and `items` that are pairs of bus names.
//   points: each has a `name`, a Plotly `marker`, and `items` that are a bus name and its hover text.
//   base: the name for the drawing's edges that are in no layer.
// A view of a run also has the number of its `case`, and one is marked as the `first` to show.

// Beyond these counts, symbols would hide the feeder, so they are made smaller or left out.
const MANY_BUSES = 1000;
const MANY_POINTS = 300;

/** Escape the tags that Plotly would interpret in hover text. */
function plotlyText(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

/** Plotly leaves an empty trace out of the legend, where its count of zero is worth showing. */
function neverEmpty(coordinates) {
  return coordinates.length ? coordinates : [null];
}

/**
 * Return one trace for these edges, which keeps thousands of them quick without WebGL.
 * Each edge has a point in its middle to hover over, and a null after it breaks the line.
 */
function edgeTrace(drawing, name, edges, line) {
  const { buses, x, y } = drawing;
  const path = (values) => edges.flatMap(([a, b]) => [values[a], (values[a] + values[b]) / 2, values[b], null]);
  const hoverTexts = edges.flatMap(([a, b]) => [buses[a], `${name}: ${buses[a]} - ${buses[b]}`, buses[b], ""]);
  return {
    name: `${name} (${edges.length})`,
    line,
    mode: "lines",
    hoverinfo: "text",
    x: neverEmpty(path(x)),
    y: neverEmpty(path(y)),
    text: hoverTexts.map(plotlyText),
  };
}

function busTrace({ buses, x, y }) {
  const marker = { color: "#5a6670", size: 4 };
  return { x, y, text: buses.map(plotlyText), mode: "markers", marker, hoverinfo: "text", showlegend: false };
}

function pointTrace(drawing, indexOfBus, { name, items, marker }) {
  const indices = items.map(([bus]) => indexOfBus.get(bus));
  return {
    name: `${name} (${items.length})`,
    mode: "markers",
    hoverinfo: "text",
    marker: { size: items.length > MANY_POINTS ? 4 : 9, ...marker },
    x: neverEmpty(indices.map((index) => drawing.x[index])),
    y: neverEmpty(indices.map((index) => drawing.y[index])),
    text: items.map(([bus, hoverText]) => plotlyText(`${bus}: ${hoverText}`)),
  };
}

/** Return the traces of a view, from the bottom one to the top one. */
function viewTraces(view, drawing) {
  const busCount = drawing.buses.length;
  const isLarge = busCount > MANY_BUSES;
  const indexOfBus = new Map(drawing.buses.map((bus, index) => [bus, index]));
  const asIndices = ([start, end]) => [indexOfBus.get(start), indexOfBus.get(end)];
  const undirectedKey = ([a, b]) => Math.min(a, b) * busCount + Math.max(a, b);

  const edgesByLayer = view.edges.map((layer) => layer.items.map(asIndices));
  const keysInLayers = new Set(edgesByLayer.flat().map(undirectedKey));
  const baseEdges = drawing.edges.filter((edge) => !keysInLayers.has(undirectedKey(edge)));

  const traces = [edgeTrace(drawing, view.base, baseEdges, { color: "#8a939b", width: isLarge ? 1 : 1.5 })];
  if (!isLarge) traces.push(busTrace(drawing));
  for (const layer of view.points) traces.push(pointTrace(drawing, indexOfBus, layer));
  view.edges.forEach((layer, index) => traces.push(edgeTrace(drawing, layer.name, edgesByLayer[index], layer.line)));
  return traces;
}

function viewLayout(view, drawing) {
  const yaxis = { visible: false };
  if (drawing.to_scale) yaxis.scaleanchor = "x";
  return {
    font: PLOTLY_FONT,
    margin: { t: 30, r: 0, b: 0, l: 0 },
    hovermode: "closest",
    uirevision: `drawing ${view.drawing}`, // The zoom stays while the views share a drawing.
    legend: { orientation: "h", yanchor: "bottom", y: 1, itemsizing: "constant" },
    xaxis: { visible: false },
    yaxis,
  };
}

/** Return a range of one axis around a bus. The more buses there are, the smaller it is. */
function rangeAround(coordinates, index) {
  const extent = Math.max(...coordinates) - Math.min(...coordinates) || 1;
  const halfWidth = extent * Math.min(0.5, 2 / Math.sqrt(coordinates.length));
  return [coordinates[index] - halfWidth, coordinates[index] + halfWidth];
}

/** Zoom to the bus that is named in the search box, or out to the whole feeder if there is no such bus. */
function zoomToBus(plot, { buses, x, y }, searchBox) {
  const name = searchBox.value.trim().toLowerCase();
  const index = buses.findIndex((bus) => bus.toLowerCase() === name);
  const isAbsent = index < 0;
  searchBox.classList.toggle("absent", isAbsent && name !== "");
  if (isAbsent) {
    Plotly.relayout(plot, { "xaxis.autorange": true, "yaxis.autorange": true, annotations: [] });
    return;
  }
  Plotly.relayout(plot, {
    "xaxis.range": rangeAround(x, index),
    "yaxis.range": rangeAround(y, index),
    annotations: [{ x: x[index], y: y[index], text: plotlyText(buses[index]), bgcolor: "#fff" }],
  });
}

function startFeederViewer({ drawings, views }) {
  const plot = document.getElementById("feeder");
  const viewMenu = document.getElementById("view");
  const searchBox = document.getElementById("find");
  const caption = document.getElementById("caption");
  const selectedView = () => views[viewMenu.selectedIndex];

  function drawSelectedView() {
    const view = selectedView();
    const drawing = drawings[view.drawing];
    Plotly.react(plot, viewTraces(view, drawing), viewLayout(view, drawing), PLOTLY_CONFIG);
    const arrangement = drawing.to_scale ? "Drawn at the model's coordinates." : "Drawn as a tree, fed from the left.";
    caption.textContent = `${view.caption} ${arrangement}`;
  }

  searchBox.addEventListener("change", () => zoomToBus(plot, drawings[selectedView().drawing], searchBox));
  viewMenu.addEventListener("change", drawSelectedView);
  for (const button of document.querySelectorAll("[data-case]")) {
    button.addEventListener("click", () => {
      viewMenu.selectedIndex = views.findIndex((view) => view.case === Number(button.dataset.case));
      drawSelectedView();
      viewMenu.scrollIntoView();
    });
  }
  const markedFirst = views.findIndex((view) => view.first);
  viewMenu.selectedIndex = Math.max(markedFirst, 0);
  drawSelectedView();
}

const viewerData = document.getElementById("viewer");
if (viewerData) startFeederViewer(JSON.parse(viewerData.textContent));
