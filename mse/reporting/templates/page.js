// What every page does: sorting and saving tables, and drawing again for a new width or for print.

const all = (selector, within = document) => [...within.querySelectorAll(selector)];

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.ariaSort === "descending" ? 1 : -1;
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const value = (row) => parseFloat(row.cells[heading.cellIndex].dataset.value);
  const order = (a, b) => isNaN(value(a)) - isNaN(value(b)) || sign * (value(a) - value(b)) || 0;
  body.append(...[...body.rows].sort(order));
}

// Where a spreadsheet would see a formula start, as in spreadsheets.py.
const FORMULA = /(?:^|;)(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])/g;

function download(table) {
  const field = (cell) => {
    if ("value" in cell.dataset) return cell.dataset.value.replace("nan", "");
    const text = (cell.dataset.text ?? cell.innerText).replace(/\s+/g, " ").trim();
    return `"${text.replace(FORMULA, "$&'").replaceAll('"', '""')}"`;
  };
  const shown = (parts) => [...parts].filter((part) => part.offsetParent);
  const lines = shown(table.rows).map((row) => shown(row.cells).map(field).join(","));
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob(["\ufeff" + lines.join("\r\n")], { type: "text/csv" }));
  link.download = "table.csv";
  link.click();
}

// Calls `draw` now, and whenever what is drawn may no longer fit or be all that is open.
function keepDrawn(draw) {
  let [width, waiting] = [innerWidth, 0];
  const refit = () => {
    if (width === innerWidth) return;
    width = innerWidth;
    draw();
  };
  addEventListener("resize", () => {
    clearTimeout(waiting);
    waiting = setTimeout(refit, 150);
  });
  addEventListener("beforeprint", () => {
    const closed = all("details:not([open], .source)");
    for (const part of closed) part.open = true;
    addEventListener("afterprint", () => closed.forEach((part) => (part.open = false)), { once: true });
    draw();
  });
  draw();
}

async function showPackedPanels() {
  const elements = all(".panels[data-packed]");
  const figures = await Promise.all(elements.map((element) => unpack(element.dataset.packed)));
  keepDrawn(() => elements.forEach((element, i) => drawPanels(element, figures[i].panels)));
}

for (const table of all(".scroll > table")) {
  const button = d3.create("button").attr("class", "export").text("Download as CSV");
  table.parentNode.after(button.on("click", () => download(table)).node());
}
d3.selectAll(".results th[data-statistic]")
  .append("button")
  .attr("class", "sort")
  .attr("aria-label", "Sort")
  .on("click", ({ target }) => sortBy(target.parentNode));
