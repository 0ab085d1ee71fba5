"use strict";
const all = (selector, within = document) => [...within.querySelectorAll(selector)];

function showView() {
  const chosen = all("nav select").map((select) => select.value).join("/");
  const views = all("[data-view]");
  for (const view of views) view.hidden = view.dataset.view !== chosen;
  for (const message of all("#no-view")) message.hidden = views.some((view) => !view.hidden);
}

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.ariaSort === "descending" ? 1 : -1;
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const value = (row) => parseFloat(row.cells[heading.cellIndex].dataset.value);
  const order = (a, b) => isNaN(value(a)) - isNaN(value(b)) || sign * (value(a) - value(b)) || 0;
  body.append(...[...body.rows].sort(order));
}

function download(table) {
  const field = (cell) => {
    if ("value" in cell.dataset) return cell.dataset.value.replace("nan", "");
    const text = (cell.dataset.text ?? cell.textContent).trim();
    return `"${(/^[=+\-@]/.test(text) ? "'" + text : text).replaceAll('"', '""')}"`;
  };
  const lines = [...table.rows].map((row) => [...row.cells].map(field).join(","));
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob(["\ufeff" + lines.join("\r\n")], { type: "text/csv" }));
  link.download = "table.csv";
  link.click();
}

document.addEventListener("change", showView);
document.addEventListener("click", ({ target }) => {
  if (target.matches("th button")) sortBy(target.parentNode);
  if (target.matches(".export")) download(target.previousElementSibling.querySelector("table"));
});
window.addEventListener("beforeprint", () => all("details").forEach((part) => (part.open = true)));
showView();
