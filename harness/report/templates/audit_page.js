"use strict";
// Links the rows of an audit's work list to their evidence and to the map. Visits are counted from 0.
const WHEEL_ZOOM = 1.3;

const auditData = JSON.parse(document.getElementById("data").textContent);
const visitRows = [...document.querySelectorAll(".visit")];
const auditMap = new AuditMap(document.getElementById("map"), auditData.map, (visit) => !visitRows[visit].hidden);

function chooseVisit(visit) {
  auditMap.chosenVisit = visit;
  auditMap.draw();
}

function listenToRow(row, visit) {
  // Only a click on the row zooms. A row also opens after a click on the map, which must then keep still.
  row.querySelector("summary").addEventListener("click", () => {
    if (!row.open) auditMap.zoomToVisit(visit);
  });
  row.addEventListener("toggle", () => {
    if (!row.open) return;
    const container = row.querySelector(".evidence");
    const evidence = auditData.evidence[visit];
    if (evidence && !container.firstChild) showEvidence(container, evidence);
    chooseVisit(visit);
  });
}

/** Each menu's id names the data attribute of a row by which it filters. */
function listenToFilters(menus) {
  function applyFilters() {
    const activeMenus = menus.filter((menu) => menu.value);
    for (const row of visitRows) row.hidden = activeMenus.some((menu) => row.dataset[menu.id] !== menu.value);
    auditMap.draw();
  }
  for (const menu of menus) menu.addEventListener("change", applyFilters);
}

function openClickedVisit(event) {
  const mark = auditMap.nearest(auditMap.shownMarks(), event);
  if (!mark) return;
  const row = visitRows[mark.visit];
  row.open = true;
  row.scrollIntoView({ block: "center" });
  chooseVisit(mark.visit);
}

function nameWhatIsPointedAt(event) {
  const mark = auditMap.nearest(auditMap.shownMarks(), event);
  const pointedAt = mark ?? auditMap.nearest(auditMap.equipment, event);
  document.getElementById("pointed").textContent = pointedAt?.name ?? "";
  auditMap.canvas.style.cursor = mark ? "pointer" : "grab";
}

function followPointer(event) {
  if (event.buttons) {
    auditMap.drag(event);
    auditMap.draw();
  } else {
    nameWhatIsPointedAt(event);
  }
}

function zoomByWheel(event) {
  event.preventDefault();
  auditMap.zoomAround(event, event.deltaY < 0 ? WHEEL_ZOOM : 1 / WHEEL_ZOOM);
  auditMap.draw();
}

function showWholeFeeder() {
  auditMap.zoomOut();
  auditMap.draw();
}

visitRows.forEach(listenToRow);
listenToFilters([...document.querySelectorAll(".controls select")]);
auditMap.canvas.addEventListener("click", openClickedVisit);
auditMap.canvas.addEventListener("pointermove", followPointer);
auditMap.canvas.addEventListener("wheel", zoomByWheel, { passive: false });
auditMap.canvas.addEventListener("dblclick", showWholeFeeder);
addEventListener("resize", () => auditMap.draw());
auditMap.draw();

const rowToOpen = document.getElementById(location.hash.slice(1)) ?? visitRows[0];
if (rowToOpen) rowToOpen.open = true;
