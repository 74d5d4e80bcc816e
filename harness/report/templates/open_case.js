"use strict";
// A link to a case, such as #case-12, also opens its row.
function openLinkedCase() {
  const row = document.getElementById(location.hash.slice(1));
  if (row?.tagName === "DETAILS") row.open = true;
}

addEventListener("hashchange", openLinkedCase);
openLinkedCase();
