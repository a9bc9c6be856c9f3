// What every page is drawn with. The page's own script follows it.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const intervals = data.intervals;
const byId = (id) => document.getElementById(id);

// Okabe and Ito's colours, which stay distinct under colour blindness.
const BLUE = "#0072b2", ORANGE = "#e69f00", GREEN = "#009e73", RED = "#d55e00";
const PINK = "#cc79a7", SKY = "#56b4e9", GREY = "#8a929c", BLACK = "#1d2430";
const PALETTE = [BLUE, ORANGE, GREEN, PINK, SKY, RED, BLACK, GREY];

// Plotly reads markup in labels, so users' names are escaped for it.
const plain = (text) => text.replace(/[&<>%]/g, (letter) => `&#${letter.charCodeAt(0)};`);
const number = (value, digits) => value === null ? "" :
  value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
const rowsOf = (table) => Object.values(table)[0].map((_, at) =>
  Object.fromEntries(Object.entries(table).map(([name, values]) => [name, values[at]])));

const severalDays = intervals.day.at(-1) > 0;
const times = intervals.time.map((time, at) =>
  `${new Date(Date.UTC(2001, 0, 1 + intervals.day[at])).toISOString().slice(0, 10)} ${time}`);
const timeFormat = severalDays ? "day %-j %H:%M" : "%H:%M";
const timeAxis = () => ({
  type: "date", tickformat: timeFormat, hoverformat: timeFormat,
  ...(times.length > 48 ? { range: [times[0], times.at(-1)] } : {}),
});

function add(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

function fillTable(table, columns, rows) {
  table.replaceChildren();
  const head = add(table, "tr");
  for (const [title, , className] of columns) add(head, "th", title, className);
  for (const row of rows) {
    const line = add(table, "tr");
    for (const [, cell, className] of columns) add(line, "td", cell(row), className);
  }
}

function draw(target, unit, traces, { limits = [], xaxis, yaxis, ...layout } = {}) {
  const grid = { automargin: true, gridcolor: "#eceff2", zerolinecolor: "#c5cbd3" };
  return Plotly.react(target, traces, {
    margin: { l: 70, r: 170, t: 12, b: 44 },
    font: { family: "system-ui, sans-serif", color: BLACK },
    colorway: PALETTE,
    showlegend: true,
    legend: { traceorder: "normal" },
    hovermode: "x unified",
    xaxis: { ...grid, ...(xaxis ?? timeAxis()) },
    yaxis: { ...grid, title: { text: unit }, ...yaxis },
    shapes: limits.map((y) => ({
      type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color: RED, dash: "dash", width: 1 },
    })),
    ...layout,
  }, { displaylogo: false, responsive: true, showSendToCloud: false });
}

function line(name, y, style = {}, more = {}) {
  const mode = times.length > 1 ? "lines" : "markers";
  return { name: plain(name), x: times, y, mode, line: { width: 1.5, ...style }, ...more };
}

function viewTraces({ name, x, y, kind, colour }, at) {
  const color = PALETTE[(colour ?? at) % PALETTE.length];
  const along = x ? { x: x.map((each) => typeof each === "string" ? plain(each) : each) } : {};
  if (!x && ["steps", "dashed", "stacked"].includes(kind)) {
    // The last step needs an end to be seen.
    const end = Date.parse(`${times.at(-1).replace(" ", "T")}Z`) + data.summary.interval_minutes * 60_000;
    along.x = [...times, new Date(end).toISOString().slice(0, 16).replace("T", " ")];
    y = [...y, y.at(-1)];
  }
  if (kind === "bars") return { type: "bar", name: plain(name), x: times, y, marker: { color }, ...along };
  if (kind === "stacked") {
    const side = (sign, more) => line(name, y.map((value) => sign * Math.max(sign * value, 0)), { width: 0, color, shape: "hv" },
      { stackgroup: `${sign}`, fillcolor: `${color}cc`, legendgroup: name, hoverinfo: "skip", ...along, ...more });
    return [side(1), side(-1, { showlegend: false }),
      line(name, y, { width: 0, color }, { legendgroup: name, showlegend: false, ...along })];
  }
  const style = { steps: { shape: "hv" }, dashed: { shape: x ? "linear" : "hv", dash: "dot" } }[kind];
  const mode = { points: "markers", star: "markers", marked: "lines+markers" }[kind] ?? (y.length > 1 ? "lines" : "markers");
  const marker = kind === "star" ? { color, size: 14, symbol: "star" } : { color, size: 5 };
  return line(name, y, { color, ...style }, { mode, marker, ...along });
}

function showView({ title, parts }) {
  const section = add(byId("views"), "section");
  add(section, "h2", title);
  for (const part of parts) {
    if (part.note) add(section, "p", part.note, "quiet");
    if (part.columns) {
      const columns = part.columns.map(([heading, cells], at) => [heading, (row) => cells[row], at ? "" : "text"]);
      fillTable(add(add(section, "div", "", "scrolls"), "table"), columns, part.columns[0][1].keys());
      continue;
    }
    const named = part.traces.some((each) => typeof each.x?.[0] === "string");
    const own = { xaxis: { title: { text: plain(part.x_title ?? "") }, ...(named ? { type: "category" } : {}) }, hovermode: "closest" };
    draw(add(section, "div", "", part.low ? "chart low" : "chart"), plain(part.y_title), part.traces.flatMap(viewTraces), {
      limits: part.limits, legend: { tracegroupgap: 0 },
      yaxis: part.log_y ? { type: "log", exponentformat: "power" } : { exponentformat: "none" },
      ...(part.x_title === null ? {} : own),
    });
  }
}

function showVerdict(about) {
  byId("about").textContent = about.filter(Boolean).join(" · ");
  byId("verdict").classList.toggle("converged", data.converged);
  byId("verdict").classList.toggle("breached", Boolean(data.breached));
  for (const sentence of data.verdict) add(byId("verdict"), "p", sentence);
  byId("versions").textContent = Object.entries(data.summary.versions).map((pair) => pair.join(" ")).join(" · ");
}
