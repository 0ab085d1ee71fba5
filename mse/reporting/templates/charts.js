// Draws the charts of charts.py with Observable Plot. Users' text is only ever set as text.

const FONT = '12px system-ui, -apple-system, "Segoe UI", Roboto, sans-serif';
const LINE_HEIGHT = 14;
const LEAST_WIDTH = 240;
// With more fans than these on one chart, their bands would hide each other, or a tip be too long.
const MOST_BANDS = 4;
const MOST_IN_A_TIP = 12;

const plain = new Intl.NumberFormat("en", { maximumSignificantDigits: 12 }).format;
const compact = new Intl.NumberFormat("en", { maximumSignificantDigits: 6, notation: "compact" }).format;
const ruler = new OffscreenCanvas(1, 1).getContext("2d");

function textWidth(text, weight = 400) {
  ruler.font = `${weight} ${FONT}`;
  return ruler.measureText(text).width;
}

function shortened(text, width, weight) {
  const letters = [...text];
  while (letters.length && textWidth(text, weight) > width) {
    letters.pop();
    text = letters.join("") + "…";
  }
  return text;
}

// The reverse of packing.py.
async function unpack(base64) {
  const bytes = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const { figures, marks } = JSON.parse(await new Response(stream).text(), (_, value) => {
    if (!value?.changes) return value;
    const { changes, decimals, gaps, rows } = value;
    const numbers = Array.from(d3.cumsum(changes), (steps) => Number(`${steps}e${-decimals}`));
    for (const gap of gaps) numbers[gap] = NaN;
    const length = numbers.length / rows;
    return rows ? d3.range(rows).map((i) => numbers.slice(i * length, (i + 1) * length)) : numbers;
  });
  for (const chart of Object.values(figures).flat()) chart.marks = chart.marks.map((i) => marks[i]);
  return figures;
}

const area = (x, y1, y2, fill, fillOpacity) => Plot.areaY(x, { x, y1, y2, fill, fillOpacity, clip: true });
const line = (x, y, stroke, strokeWidth, strokeDasharray) =>
  Plot.line(x, { x, y, stroke, strokeWidth, strokeDasharray, clip: true });
const hasBand = (fan, rivals) => rivals <= MOST_BANDS || fan.procedure === null;
const within = (value, range) => d3.min(range) <= value && value <= d3.max(range);

// For each kind of mark, what Plot draws.
const SHAPES = {
  Band: (m) => area(m.x, m.low, m.high, m.colour, m.opacity),
  Line: (m) => line(m.x, m.y, m.colour, m.width, m.dashed ? "4 3" : null),
  Dots: (m, { x_range, y_range }) =>
    Plot.dot(m.x, {
      x: m.x,
      y: m.y,
      filter: (x, i) => within(x, x_range) && within(m.y[i], y_range),
      r: m.radius,
      fill: m.hollow ? "white" : m.colour,
      stroke: m.hollow ? m.colour : null,
    }),
  Fan: (m, { rivals }) => [
    hasBand(m, rivals) && area(m.x, m.y[0], m.y[4], m.colour, rivals > 1 && m.procedure !== null ? 0.09 : 0.16),
    rivals <= 1 && area(m.x, m.y[1], m.y[3], m.colour, 0.26),
    line(m.x, m.y[2], m.colour, 2.2),
  ],
  Stack: (m) => {
    const floor = (layer) => m.x.map((_, i) => d3.sum(m.y.slice(0, layer), (row) => row[i]));
    return m.colours.map((colour, layer) => area(m.x, floor(layer), floor(layer + 1), colour, 0.9));
  },
  Guide: (m) => [
    (m.axis === "x" ? Plot.ruleX : Plot.ruleY)([m.at], { stroke: m.colour, strokeDasharray: "4 3" }),
    m.text && Plot.text([m.text], { y: [m.at], frameAnchor: "left", dx: 4, dy: -8, fill: m.colour }),
  ],
  Tile: (m, { tileFont }) => [
    Plot.rect([m], { x1: [m.x - 0.5], x2: [m.x + 0.5], y1: [m.y - 0.5], y2: [m.y + 0.5], fill: m.colour }),
    Plot.text([m.text], { x: [m.x], y: [m.y], fontSize: tileFont, fill: "#1d2329" }),
  ],
};

// For each kind of mark that can be read by hovering, its points and what each says.
const coordinates = (m, chart, name) =>
  m.x.map((x, i) => {
    const words = `${chart.x_label}: ${chart.x_label === "Year" ? x : plain(x)}\n${chart.y_label}: ${plain(m.y[i])}`;
    return { x, y: m.y[i], text: m.notes?.[i] || m.note || (name ? `${name}\n${words}` : words) };
  });
const READINGS = {
  Line: (m, chart) => (m.name ? coordinates(m, chart, m.name) : []),
  Dots: (m, chart) => coordinates(m, chart, m.label),
  Tile: (m) => [{ x: m.x, y: m.y, text: m.note }],
  Fan: (m, { rivals }) =>
    m.x.map((x, i) => {
      const [q05, q25, median, q75, q95] = m.y.map((row) => plain(row[i]));
      const alone = `Median: ${median}\nMiddle 50%: ${q25} to ${q75}\nMiddle 90%: ${q05} to ${q95}`;
      return { x, y: m.y[2][i], text: rivals > 1 ? `${m.name}: ${median} (${q05} to ${q95})` : alone };
    }),
  Stack: (m) =>
    m.x.map((x, i) => ({ x, y: 0, text: m.names.map((name, layer) => `${name}: ${plain(m.y[layer][i])}`).join("\n") })),
};

// A chart over time tells all of a year at once. Any other tells of the nearest point.
function tips(chart) {
  const style = { x: "x", y: "y", title: "text", lineWidth: 30, lineHeight: 1.25, fontSize: 12, fill: "white" };
  const read = (marks) => marks.flatMap((mark) => READINGS[mark.kind]?.(mark, chart) ?? []);
  const yearly = chart.marks.filter((mark) => mark.kind === "Fan" || mark.kind === "Stack");
  if (!yearly.length) {
    const points = read(chart.marks).filter(({ x, y }) => within(x, chart.x_range) && within(y, chart.y_range));
    return Plot.tip(points, Plot.pointer(style));
  }
  const dated = (year) => (chart.rivals > 1 ? `${year}: median (middle 90%)` : year);
  if (chart.rivals > MOST_IN_A_TIP) {
    return Plot.tip(read(yearly).map((point) => ({ ...point, text: `${dated(point.x)}\n${point.text}` })), Plot.pointer(style));
  }
  const years = d3.groups(read(yearly), (point) => point.x).map(([x, points]) => {
    const texts = points.map((point) => point.text);
    // The procedures start from the last year of the history, which they all share.
    const shared = yearly[0].procedure === null && yearly[0].x.includes(x);
    return { x, y: d3.mean(chart.y_range), text: [dated(x), ...(shared ? texts.slice(0, 1) : texts)].join("\n") };
  });
  return [Plot.ruleX(years, Plot.pointerX({ x: "x", strokeOpacity: 0.4 })), Plot.tip(years, Plot.pointerX(style))];
}

// Each label goes beside its dot, at the nearest place that is free and inside the frame.
function labels(dots) {
  return (_, scales, __, { width, height, marginLeft, marginBottom }) => {
    const group = d3.create("svg:g").attr("class", "labels");
    const placed = dots.map((dot) => ({ text: dot.label, x: scales.x(dot.x[0]), y: scales.y(dot.y[0]) }));
    const taken = placed.map(({ x, y }) => ({ left: x - 6, right: x + 6, y }));
    const isInside = (a) => a.left > marginLeft && a.right < width && within(a.y, [7, height - marginBottom - 7]);
    const isFree = (a) => !taken.some((b) => a.left < b.right && b.left < a.right && Math.abs(a.y - b.y) < LINE_HEIGHT - 2);
    for (const { text, x, y } of placed.filter(({ x, y }) => isFinite(x + y))) {
      const label = shortened(text, (width - marginLeft) / 2 - 12, 600);
      const length = textWidth(label, 600);
      const centred = Math.min(x - length / 2, width - length - 1);
      const places = d3
        .cross(d3.range(-14, 15), [x + 8, x - 8 - length, centred], (row, left) => ({ left, right: left + length, y: y + 7 * row }))
        .filter(isInside)
        .sort((a, b) => Math.abs(a.y - y + 6) - Math.abs(b.y - y + 6));
      const place = places.find(isFree) ?? places[0];
      if (!place) continue; // its dot is off the chart
      taken.push(place);
      const near = d3.median([place.left, x, place.right]);
      if (Math.abs(place.y - y) > LINE_HEIGHT) group.append("path").attr("d", `M${x},${y}L${near},${place.y}`);
      group.append("text").attr("x", place.left).attr("y", place.y + 4).text(label);
    }
    return group.node();
  };
}

// Labels to the right of where the medians end, moved apart just enough. Too many would not fit.
function endLabels(fans) {
  return (_, scales, __, { width, height, marginRight, marginBottom }) => {
    const group = d3.create("svg:g").attr("class", "labels");
    const [x, bottom, step] = [width - marginRight, height - marginBottom, LINE_HEIGHT - 2];
    const ends = d3.sort(fans.map((fan) => ({ fan, y: scales.y(fan.y[2].at(-1)) })), (end) => end.y);
    if (ends.length * step > bottom) return null;
    ends.forEach((end, i) => (end.at = Math.max(end.y, i ? ends[i - 1].at + step : 0)));
    const shift = d3.mean(ends, (end) => end.at - end.y);
    ends.forEach(({ fan, y, at }, i) => {
      const level = Math.min(Math.max(at - shift, (i + 0.5) * step), bottom - (ends.length - 1 - i) * step);
      group.append("path").attr("d", `M${x},${y}L${x + 12},${level}`).style("stroke", fan.colour);
      group.append("text").attr("x", x + 14).attr("y", level + 4).text(fan.label);
    });
    return group.node();
  };
}

function axis(range, names, count, label) {
  if (names.length) return { domain: range, ticks: d3.range(names.length), tickFormat: (i) => names[i] };
  const ticks = d3.ticks(...range, count);
  if (label === "Year") return { domain: range, ticks: ticks.filter(Number.isInteger), tickFormat: String };
  return { domain: range, ticks, tickFormat: d3.max(ticks, Math.abs) >= 1e6 ? compact : plain };
}

// The top of a chart whose bands are left out comes down to what is still drawn.
function heightsDrawn({ marks, y_range }, rivals) {
  if (rivals <= MOST_BANDS) return y_range;
  const tops = marks.flatMap((m) => (m.kind === "Fan" ? m.y[hasBand(m, rivals) ? 4 : 2] : m.axis === "y" ? m.at : []));
  return [y_range[0], 1.06 * d3.max(tops) || y_range[1]];
}

function plot(chart, width) {
  const rivals = chart.marks.filter((m) => m.kind === "Fan" && m.procedure !== null).length;
  const ending = chart.marks.filter((m) => m.kind === "Fan" && m.label && chart.procedure === null);
  chart = { ...chart, rivals, y_range: heightsDrawn(chart, rivals) };
  const rows = chart.rows.map((row) => shortened(row, 0.4 * width));
  const usual = Math.round(chart.large ? Math.max(0.58 * width, 240) : 0.7 * Math.min(width, 300));
  const height = rows.length ? Math.max(36 + 22 * rows.length, chart.columns.length ? usual : 0) : usual;
  const x = axis(chart.x_range, chart.columns, Math.max(width / 80, 3), chart.x_label);
  const y = axis(chart.y_range, rows, chart.y_label ? height / 55 : 0);
  const marginLeft = Math.max(12 + (d3.max(y.ticks, (tick) => textWidth(y.tickFormat(tick))) ?? 0), 18);
  const tiles = [...chart.columns, ...chart.marks.filter((m) => m.kind === "Tile").map((m) => m.text)];
  const tileFont = Math.min(12, (10.5 * (width - marginLeft - 20)) / chart.columns.length / d3.max(tiles, (t) => textWidth(t))) || 12;
  const shapes = chart.marks.flatMap((mark) => SHAPES[mark.kind](mark, { ...chart, tileFont })).filter(Boolean);
  return Plot.plot({
    width,
    height,
    marginLeft,
    marginTop: 10,
    marginRight: ending.length ? 40 : 20,
    marginBottom: 24,
    ariaLabel: `${chart.title}: ${chart.y_label} against ${chart.x_label}`,
    style: { font: FONT, overflow: "visible" },
    x: { type: "linear", domain: x.domain },
    y: { type: "linear", domain: y.domain },
    marks: [
      Plot.gridY(y.ticks, { stroke: "#e6e9ec", strokeOpacity: 1 }),
      Plot.axisX(x.ticks, { tickFormat: x.tickFormat, label: null, tickSize: 4, fontSize: tileFont }),
      Plot.axisY(y.ticks, { tickFormat: y.tickFormat, label: null, tickSize: 0, tickPadding: 6 }),
      ...d3.sort(shapes, (shape) => !(shape instanceof Plot.Area)), // no band lies over a line
      Plot.frame({ anchor: "bottom", stroke: "#8a939c" }),
      labels(chart.marks.filter((mark) => mark.kind === "Dots" && mark.label)),
      endLabels(ending),
      tips(chart),
    ],
  });
}

// Fills an element with a figure for each chart, leaving out the procedures that are hidden.
function drawPanels(element, charts, hidden = new Set()) {
  const isShown = (part) => !hidden.has(part.procedure);
  const panels = d3.select(element).classed("large", charts[0]?.large).text("");
  const stack = charts[0]?.marks.find((mark) => mark.kind === "Stack");
  const keys = stack && panels.append("p").attr("class", "key").selectAll().data(stack.names).join("span");
  keys?.text(String).style("--colour", (_, i) => stack.colours[i]);
  const figures = panels.selectAll().data(charts.filter(isShown)).join("figure");
  const width = Math.max(figures.node()?.clientWidth, LEAST_WIDTH);
  figures.append("figcaption").text((chart) => chart.title);
  const telling = (label, chart) => ([chart.title, "Year"].includes(label) ? "" : label);
  figures.append("p").attr("class", "y-label").text((chart) => telling(chart.y_label, chart) || "\u00a0");
  figures.append((chart) => plot({ ...chart, marks: chart.marks.filter(isShown) }, width));
  figures.append("p").attr("class", "x-label").text((chart) => telling(chart.x_label, chart));
}
