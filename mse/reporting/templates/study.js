// Exploring a study. Nothing is worked out here: every result is read from the page's own tables.

const control = (id) => document.getElementById(id);
const views = all("[data-view]");
const procedures = all("#explore .procedures label").map((label) => ({
  title: label.title,
  tag: label.dataset.tag,
  colour: label.dataset.colour,
  isReference: "reference" in label.dataset,
}));
const scenarios = all("#scenario option");
const hidden = new Set();
const hiding = document.head.appendChild(document.createElement("style"));
const unpacked = new Map();

const byName = d3.index(views, (view) => view.dataset.view);
const viewOf = (scenario) => byName.get(`${scenario}/${control("stock").value}`);
const chosenView = () => viewOf(control("scenario").value);

// One statistic in one view: its heading, and each procedure's result, with shares as percentages.
function resultsIn(view, statistic) {
  const heading = view.querySelector(`th[data-statistic="${statistic}"]`);
  const { scale, bound } = control("across").querySelector(`[value="${statistic}"]`).dataset;
  const results = [...heading.closest("table").tBodies[0].rows].map((row) => {
    const cell = row.cells[heading.cellIndex];
    const [value, error] = [cell.dataset.value, cell.dataset.error].map((text) => scale * parseFloat(text));
    const text = [...cell.childNodes].map((node) => node.textContent).join(" ").replace("≈ ", "");
    return { procedure: Number(row.dataset.procedure), value, reach: 1.96 * error || 0, text };
  });
  const shown = results.filter(({ procedure, value }) => !hidden.has(procedure) && isFinite(value));
  const title = heading.dataset.text;
  const label = scale === "100" ? `${title} (%)` : title;
  const requirement = heading.querySelector(".bound")?.textContent;
  return { title, label, bound: bound && scale * bound, requirement, results: shown };
}

// The words of a bound say so if it is judged somewhere other than the view.
const labelled = ({ label, requirement }) => (requirement ? `${label}, ${requirement}` : label);

function span(values) {
  const [low = 0, high = 1] = d3.extent(values);
  const margin = 0.08 * (high - low > 1e-9 * Math.abs(high) ? high - low : Math.abs(high) || 1);
  return [low - margin, high + margin];
}

const boundOn = (axis, { bound }) => (bound === undefined ? [] : [{ kind: "Guide", axis, at: bound, colour: "#b3261e" }]);
const extent = (marks, axis) => span(marks.flatMap((mark) => (mark.axis === axis ? mark.at : (mark[axis] ?? []))));

function dots(procedure, points) {
  const { colour, isReference, title } = procedures[procedure];
  const [x, y, notes] = d3.transpose(points.map(({ x, y, note }) => [x, y, `${title}\n${note}`]));
  return { kind: "Dots", x, y, notes, radius: 5, colour, hollow: isReference };
}

function tradeOff(view) {
  const [across, up] = ["across", "up"].map((id) => resultsIn(view, control(id).value));
  const marks = [...boundOn("x", across), ...boundOn("y", up)];
  for (const x of d3.sort(across.results, (result) => result.procedure)) {
    const y = up.results.find((result) => result.procedure === x.procedure);
    if (!y) continue;
    const { colour, tag } = procedures[x.procedure];
    const note = `${across.title}: ${x.text}\n${up.title}: ${y.text}`;
    marks.push(
      { kind: "Line", x: [x.value - x.reach, x.value + x.reach], y: [y.value, y.value], colour, width: 1.2 },
      { kind: "Line", x: [x.value, x.value], y: [y.value - y.reach, y.value + y.reach], colour, width: 1.2 },
      { ...dots(x.procedure, [{ x: x.value, y: y.value, note }]), label: tag },
    );
  }
  const ranges = { x_range: extent(marks, "x"), y_range: extent(marks, "y") };
  return { title: "Trade-off", x_label: labelled(across), y_label: labelled(up), marks, ...ranges, rows: [], columns: [], large: true };
}

// A row for each procedure, with a dot for each scenario. Those that are filtered out are grey.
function acrossScenarios(statistic) {
  const shown = d3.range(procedures.length).filter((procedure) => !hidden.has(procedure));
  const single = scenarios.filter((option) => option.value !== "pooled" && viewOf(option.value));
  const points = d3.sort(single, (option) => !option.disabled).flatMap((option) => {
    const { title, results } = resultsIn(viewOf(option.value), statistic);
    return results.map(({ procedure, value, text }) => {
      const note = `${option.text}\n${title}: ${text}`;
      return { procedure, isOut: option.disabled, x: value, y: shown.indexOf(procedure), note };
    });
  });
  const marks = d3
    .flatGroup(points, (point) => point.isOut, (point) => point.procedure)
    .map(([isOut, procedure, own]) => ({ ...dots(procedure, own), radius: 4, ...(isOut && { colour: "#d5d9dd", radius: 3 }) }));
  const first = resultsIn(viewOf(single[0].value), statistic);
  const whole = viewOf("pooled") ? resultsIn(viewOf("pooled"), statistic) : first;
  marks.unshift(...boundOn("x", whole));
  const ranges = { x_range: extent(marks, "x"), y_range: [shown.length - 0.5, -0.5] };
  const rows = shown.map((procedure) => procedures[procedure].title);
  return { title: labelled({ ...first, label: whole.label }), x_label: "", y_label: "", marks, ...ranges, rows, columns: [], large: true };
}

// Draws a figure unless it is folded away, or hides it with its heading if it has no panels.
function show(name, charts, part = document.querySelector(`[data-figure="${name}"]`)) {
  part.hidden = !charts.length;
  const panels = part.querySelector(".panels");
  drawPanels(panels, panels.closest("details:not([open])") ? [] : charts, hidden);
}

function drawChoices() {
  const view = chosenView();
  show("trade_off", view ? [tradeOff(view)] : []);
  if (!control("scenarios")) return;
  const standards = all("#across [data-bound]").map((option) => option.value);
  const statistics = new Set([...standards, control("up").value, control("across").value]);
  const hasAny = scenarios.some((option) => option.value !== "pooled" && viewOf(option.value));
  show("scenarios", hasAny ? [...statistics].map(acrossScenarios) : []);
}

function drawFigure(part) {
  const name = part.dataset.figure;
  const view = chosenView();
  const isAbove = name === "overview" && view && "overall" in view.dataset;
  show(name, (!isAbove && unpacked.get(view)?.[name]) || [], part);
}

function draw() {
  for (const part of all("[data-overview]")) show("", unpacked.get(views[part.dataset.overview]).overview, part);
  all("[data-figure]:not([data-figure=trade_off], [data-figure=scenarios])").forEach(drawFigure);
  drawChoices();
}

// The pool is of all scenarios, so it is offered only while none is filtered out.
function filterScenarios() {
  const chosen = all(".factor").filter((select) => select.value).map((select) => select.value.split(" "));
  for (const option of scenarios) option.hidden = option.disabled = !chosen.every((level) => level.includes(option.value));
  control("filtered").hidden = !chosen.length;
  for (const row of all("tr[data-scenario]")) {
    row.hidden = scenarios.find((option) => option.value === row.dataset.scenario)?.disabled ?? chosen.length > 0;
  }
  if (!chosen.length || control("scenario").selectedOptions[0]?.disabled !== false) {
    control("scenario").value = scenarios.find((option) => !option.disabled)?.value;
  }
}

function toggle(procedure, isShown) {
  if (isShown) hidden.delete(procedure);
  else hidden.add(procedure);
  for (const box of all(`.procedures input[value="${procedure}"]`)) box.checked = isShown;
  const rules = [...hidden].map((each) => `#explore table [data-procedure="${each}"] { display: none; }`);
  hiding.textContent = rules.join("\n");
}

async function showView() {
  for (const view of [...all("[data-overall]"), chosenView()]) {
    if (view && !unpacked.has(view)) unpacked.set(view, await unpack(view.dataset.packed));
  }
  document.querySelector(".chosen")?.classList.remove("chosen");
  chosenView()?.classList.add("chosen");
  control("no-view").hidden = Boolean(chosenView());
  control("hint")?.toggleAttribute("hidden", control("scenario").value !== "pooled");
}

async function respond({ target }) {
  if (target.matches("#across, #up")) return drawChoices();
  document.querySelector("main").ariaBusy = true;
  if (target.matches(".factor")) filterScenarios();
  if (target.matches(".procedures input")) toggle(Number(target.value), target.checked);
  await showView();
  draw();
  document.querySelector("main").ariaBusy = false;
}

document.addEventListener("change", respond);
for (const part of all("details[data-figure]")) {
  part.addEventListener("toggle", () => part.open && !part.querySelector("figure") && drawFigure(part));
}
for (const button of all("[popovertarget]")) button.title = button.popoverTargetElement?.lastElementChild.textContent ?? "";
await showView();
keepDrawn(draw);
