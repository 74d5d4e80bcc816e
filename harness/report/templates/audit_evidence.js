"use strict";
// The chart of the evidence for one site visit. Plain SVG keeps the page small. The colours are in audit_map.js.
// Names come from the user's files, so they only ever go into textContent.

// The chart's geometry, in the units of its viewBox.
const CHART_VIEW_BOX = "0 0 640 190";
const CHART_LEFT = 44;
const CHART_RIGHT = 636;
const CHART_TOP = 8;
const CHART_BOTTOM = 168;
const CHART_ZERO_Y = 88;
const CHART_AMPLITUDE = 78; // from zero to the largest value
const LABEL_OFFSET = 4;
const TIME_LABEL_Y = 185;
const MIN_FULL_SCALE = 0.001; // percent, for series that are all zero

function appendElement(parent, tag, attributes, text = "") {
  const isSvg = ["svg", "path", "text"].includes(tag);
  const element = isSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

/** Choose the colour and dashes of a series by its name. Of any others, the first is the measured one. */
function seriesStyle(name, index) {
  if (/\(recorded\)$|^the recorded/.test(name)) return { colour: RECORDED_COLOUR, dashes: "5 3" };
  if (/\(proposed\)$|^the proposed/.test(name)) return { colour: PROPOSED_COLOUR, dashes: "" };
  return { colour: index === 0 ? BLUE : GREY, dashes: "" };
}

/** Return the SVG path of a series, with a gap for each null. */
function seriesPath(values, fullScale) {
  let path = "";
  let command = "M";
  values.forEach((value, index) => {
    if (value === null) {
      command = "M";
      return;
    }
    const x = CHART_LEFT + ((CHART_RIGHT - CHART_LEFT) * index) / (values.length - 1);
    const y = CHART_ZERO_Y - (CHART_AMPLITUDE * value) / fullScale;
    path += `${command}${x} ${y}`;
    command = "L";
  });
  return path;
}

function drawAxes(chart, fullScale, [startTime, endTime]) {
  const verticalAxis = `M${CHART_LEFT} ${CHART_TOP}V${CHART_BOTTOM}`;
  const horizontalAxis = `M${CHART_LEFT} ${CHART_ZERO_Y}H${CHART_RIGHT}`;
  appendElement(chart, "path", { d: verticalAxis + horizontalAxis, stroke: LIGHT_GREY, fill: "none" });
  for (const sign of [-1, 0, 1]) {
    const y = CHART_ZERO_Y + LABEL_OFFSET - CHART_AMPLITUDE * sign;
    const label = sign === 0 ? "0" : (sign * fullScale).toPrecision(2);
    appendElement(chart, "text", { x: CHART_LEFT - LABEL_OFFSET, y, "text-anchor": "end" }, label);
  }
  appendElement(chart, "text", { x: CHART_LEFT, y: TIME_LABEL_Y, "text-anchor": "start" }, startTime);
  appendElement(chart, "text", { x: CHART_RIGHT, y: TIME_LABEL_Y, "text-anchor": "end" }, endTime);
}

/**
 * Fill an element with a legend, a chart and a list.
 * `series` are pairs of a name and its values in percent, `span` is the first and last time, and `figures` are lines
 * of text.
 */
function showEvidence(container, { title, span, series, figures }) {
  const magnitudes = series.flatMap(([, values]) => values.map(Math.abs));
  const fullScale = Math.max(...magnitudes, MIN_FULL_SCALE);
  const legend = appendElement(container, "p", { class: "quiet" }, `${title}, %: `);
  const chart = appendElement(container, "svg", { viewBox: CHART_VIEW_BOX });
  drawAxes(chart, fullScale, span);
  series.forEach(([name, values], index) => {
    const { colour, dashes } = seriesStyle(name, index);
    const d = seriesPath(values, fullScale);
    appendElement(chart, "path", { d, stroke: colour, fill: "none", "stroke-dasharray": dashes, "stroke-width": 1.7 });
    const keyStyle = `border-top: 2px ${dashes ? "dashed" : "solid"} ${colour}`;
    appendElement(legend, "span", { class: "key", style: keyStyle });
    appendElement(legend, "span", {}, name);
  });
  const list = appendElement(container, "ul", {});
  for (const figure of figures) appendElement(list, "li", {}, figure);
}
