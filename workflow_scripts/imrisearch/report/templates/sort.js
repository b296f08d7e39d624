// A click on a heading sorts its table, and a second click reverses it. Cells without a number come last.
function sortBy(heading) {
  const table = heading.closest("table");
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const cell = (row) => row.cells[heading.cellIndex];
  const value = (row) => Number(cell(row).dataset.value?.replace("inf", "Infinity"));
  const rows = [...table.tBodies[0].rows].sort(
    (a, b) =>
      isNaN(value(a)) - isNaN(value(b)) ||
      sign * (value(a) - value(b) || cell(a).textContent.localeCompare(cell(b).textContent)),
  );
  for (const each of heading.parentElement.cells) each.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  table.tBodies[0].append(...rows);
}

for (const button of document.querySelectorAll("table.sortable th button")) {
  button.addEventListener("click", () => sortBy(button.parentElement));
}
