"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const intervals = data.intervals;
const byId = (id) => document.getElementById(id);

// Okabe and Ito's colours, which stay distinct under colour blindness.
const BLUE = "#0072b2", ORANGE = "#e69f00", GREEN = "#009e73", RED = "#d55e00";
const PINK = "#cc79a7", SKY = "#56b4e9", GREY = "#8a929c", BLACK = "#1d2430";
const PALETTE = [BLUE, ORANGE, GREEN, PINK, SKY, RED, BLACK, GREY];
const STATUS_COLOURS = { converged: BLUE, infeasible: RED, round_limit: ORANGE, diverged: BLACK };
const DEVICES = {
  pv: ["PV", ORANGE], wind: ["wind", SKY], generator: ["generators", RED], load: ["fixed load", GREY],
  battery: ["batteries", GREEN], ev: ["vehicles", BLUE], flexible_load: ["flexible load", PINK],
  hvac: ["heat pumps", "#332288"], water_heater: ["water heaters", "#999933"],
};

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
const rounds = rowsOf(data.rounds);
const violations = rowsOf(data.violations);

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
  const grid = { gridcolor: "#eceff2", zerolinecolor: "#c5cbd3" };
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
const lines = (group) => group.lines.map((each) => line(each.name, each.values));
const area = (name, y, colour, stackgroup, more) =>
  line(name, y, { width: 0, color: colour }, { stackgroup, fillcolor: `${colour}cc`, ...more });
const shownOf = (group, what) =>
  group.lines.length < group.of ? `Showing ${group.lines.length} of ${group.of} ${what}. ` : "";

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
      fillTable(add(section, "table"), columns, part.columns[0][1].keys());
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

function showHeader() {
  const { summary } = data;
  byId("about").textContent = [
    data.description, summary.homes && `${number(summary.homes, 0)} homes`, `mechanism ${summary.mechanism}`,
    `network ${Object.keys(summary.networks).join(", ")}`, `seed ${summary.seed}`,
  ].filter(Boolean).join(" · ");
  byId("verdict").classList.toggle("converged", data.converged);
  for (const sentence of data.verdict) add(byId("verdict"), "p", sentence);
  byId("versions").textContent = Object.entries(summary.versions).map((pair) => pair.join(" ")).join(" · ");
}

function showSystem({ lmps, dearest, units, feeders }) {
  const band = { fill: "tonexty", fillcolor: "#8a929c22", hoverinfo: "skip" };
  draw("lmps", "nodal price per MWh", [
    line("lowest", intervals.lmp_min_per_mwh, { width: 0, color: GREY }, { showlegend: false, hoverinfo: "skip" }),
    line("all buses", intervals.lmp_max_per_mwh, { width: 0, color: GREY }, band),
    ...lmps.map((each, at) => line(each.name, each.values, { color: PALETTE[at] })),
  ]);
  byId("lmp-parts-note").textContent = `The parts of the price at ${dearest.name}, where congestion costs most.`;
  draw("lmp-parts", "price per MWh", [
    line("energy", dearest.energy_per_mwh), line("congestion", dearest.congestion_per_mwh), line("losses", dearest.loss_per_mwh),
    line("day-ahead price", dearest.day_ahead_per_mwh, { color: BLACK, dash: "dot", shape: "hv" }),
  ]);
  draw("units", "generation, MW", [
    ...units.map((each, at) => area(each.name, each.values, PALETTE[at], "units")),
    line("shed", intervals.shortage_kw.map((kw) => kw / 1000), { color: BLACK }),
  ]);
  draw("imports", "import, MW", feeders.flatMap((each, at) => [
    line(each.name, each.p_mw, { color: PALETTE[at] }, { legendgroup: at }),
    line(`${each.name}, day-ahead`, each.day_ahead_mw, { color: PALETTE[at], dash: "dot", shape: "hv", width: 1 },
      { legendgroup: at, showlegend: false }),
  ]));
  draw("boundary", "source voltage, pu", feeders.map((each) => line(each.name, each.source_vm_pu)));
}

function showPrices() {
  const tariffs = data.system?.feeders.map((each) => line(`${each.name} tariff`, each.tariff_per_kwh));
  draw("prices", "price per kWh", tariffs ?? [
    line("tariff", intervals.tariff_per_kwh, { color: BLACK, shape: "hv", dash: "dot" }),
    line("feed-in", intervals.feed_in_per_kwh, { color: GREY, shape: "hv", dash: "dot" }),
    line("buyers pay", intervals.purchase_price_per_kwh, { color: BLUE, width: 2 }),
    line("local sellers get", intervals.award_price_per_kwh, { color: ORANGE, width: 2 }),
  ], { yaxis: { rangemode: "tozero" } });
  draw("charges", "charge per kWh", lines(data.charges), { yaxis: { exponentformat: "none" } });
}

function showDispatch() {
  const traces = [];
  for (const [device, [name, colour]] of Object.entries(DEVICES)) {
    const power = data.dispatch[device];
    if (!power) continue;
    const shared = { legendgroup: device, hoverinfo: "skip" };
    traces.push(
      area(name, power.map((kw) => Math.max(kw, 0)), colour, "in", shared),
      area(name, power.map((kw) => Math.min(kw, 0)), colour, "out", { ...shared, showlegend: false }),
      line(name, power, { width: 0, color: colour }, { legendgroup: device, showlegend: false }),
    );
  }
  const net = times.map((_, at) => Object.values(data.dispatch).reduce((sum, kw) => sum + kw[at], 0));
  draw("dispatch", "kW", [...traces, line("net", net, { color: BLACK })], { legend: { tracegroupgap: 0 } });
  draw("trade", "kW", [
    area("sold locally", intervals.local_supply_kw, ORANGE, "supply"),
    area("from the utility", intervals.utility_supply_kw.map((kw) => Math.max(kw, 0)), BLUE, "supply"),
    line("fed in", intervals.feed_in_kw, { color: GREEN }),
    line("curtailed", intervals.curtailed_kw, { color: PINK }),
    line("shed", intervals.shed_kw, { color: RED }),
  ]);
}

function firstProposals(network, unit) {
  const broken = violations.filter((each) => each.network === network && each.stage === "round" && each.round === 0 && each.unit === unit);
  return {
    name: "first proposal", mode: "markers", marker: { color: RED, symbol: "x-thin-open", size: 5 },
    x: broken.map((each) => times[each.interval]), y: broken.map((each) => each.value),
    text: broken.map((each) => plain(elementName(each))),
  };
}

function showNetwork({ name, voltages, loadings }) {
  const crosses = "Lines are the agreed state. Crosses are limits that the market's first proposal broke.";
  const section = add(byId("networks"), "section");
  add(section, "h2", `Voltages on ${name}`);
  add(section, "p", shownOf(voltages, "buses, the highest and the lowest") + crosses, "quiet");
  const band = { fill: "tonexty", fillcolor: "#8a929c22", hoverinfo: "skip" };
  draw(add(section, "div", "", "chart"), "voltage, pu", [
    line("lowest", voltages.lowest, { width: 0, color: GREY }, { showlegend: false, hoverinfo: "skip" }),
    line("all buses", voltages.highest, { width: 0, color: GREY }, band),
    ...lines(voltages).map((trace, at) => ({ ...trace, line: { ...trace.line, color: PALETTE[at] } })),
    firstProposals(name, "pu"),
  ], { limits: voltages.limits });
  add(section, "h2", `Loadings on ${name}`);
  if (!loadings.of) return add(section, "p", "No branch has a rating.", "quiet");
  add(section, "p", shownOf(loadings, "branches, the most loaded") + crosses, "quiet");
  draw(add(section, "div", "", "chart"), "loading, %",
    [...lines(loadings), firstProposals(name, "percent")], { limits: loadings.limits });
}

function elementName(violation) {
  return `${violation.element} ${violation.name ?? violation.element_index} ${violation.phase}`.trim();
}

function describe(violation) {
  const [digits, unit] = violation.unit === "pu" ? [4, "pu"] : [2, "%"];
  const before = violation.preexisting ? ", also without the participants" : violation.plan_time ? `, planned for ${violation.plan_time}` : "";
  return `${data.system ? `${violation.network}, ` : ""}${elementName(violation)}: ${violation.kind}, ${number(violation.value, digits)} ${unit}${before}`;
}

function showNegotiation(interval) {
  byId("chosen").value = interval;
  const own = rounds.filter((each) => each.interval === interval);
  const trace = (column, name, color) => ({
    name, x: own.map((each) => each.round), y: own.map((each) => each[column]), mode: "lines+markers", line: { color },
  });
  const small = {
    showlegend: false, margin: { l: 70, r: 16, t: 12, b: 44 },
    xaxis: { title: { text: "round" }, dtick: Math.ceil(own.length / 10), range: [-0.3, own.length - 0.7], zeroline: false },
  };
  const limitsOf = (kind) => data.networks.flatMap((network) => network[kind].limits);
  draw("round-loading", "highest loading, %", [trace("loading_max_percent", "highest", BLUE)],
    { ...small, limits: limitsOf("loadings") });
  draw("round-voltage", "extreme voltages, pu",
    [trace("vm_max_pu", "highest", ORANGE), trace("vm_min_pu", "lowest", GREEN)], { ...small, limits: limitsOf("voltages") });
  // A move of exactly zero has no place on a logarithmic axis.
  const moves = trace("residual_kw", "move", BLACK);
  moves.y = moves.y.map((kw) => kw === null ? null : Math.max(kw, data.tolerance_kw / 100));
  draw("round-residual", "market's next move, kW", [moves],
    { ...small, limits: [data.tolerance_kw], yaxis: { type: "log", exponentformat: "power" } });

  const listed = (all) => all.slice(0, 8).map(describe).join("; ") + (all.length > 8 ? `; and ${all.length - 8} more` : "");
  const brokenIn = ({ round, power_flow_solved: solved }) => !solved ? "no power-flow solution" :
    listed(violations.filter((each) => each.interval === interval && each.round === round)) || "nothing";
  fillTable(byId("round-table"), [
    ["Round", (each) => each.round + (each.binding ? "\u00a0(binds)" : ""), "text"],
    ["Broken", brokenIn, "text"],
    ["Next move, kW", (each) => number(each.residual_kw, 3)],
    ["Next move, price per kWh", (each) => number(each.residual_per_kwh, 6)],
  ], own);
}

async function showRounds() {
  const all = rowsOf(intervals);
  const bars = Object.entries(STATUS_COLOURS).map(([status, color]) => {
    const own = all.filter((each) => each.status === status);
    return {
      type: "bar", name: status, marker: { color }, customdata: own.map((each) => each.interval),
      x: own.map((each) => times[each.interval]), y: own.map((each) => each.rounds),
    };
  });
  for (const each of all) {
    const when = `${severalDays ? `day ${each.day + 1} ` : ""}${each.time}`;
    const label = `${each.interval} · ${when} · ${each.status} · ${each.rounds} round${each.rounds > 1 ? "s" : ""}`;
    add(byId("chosen"), "option", label).value = each.interval;
  }
  byId("chosen").addEventListener("change", (event) => showNegotiation(Number(event.target.value)));
  // Open on what most needs a look: a failure, else the longest negotiation.
  const interest = (each) => (each.status !== "converged") * 1e6 + each.rounds * 1e3 + each.violations_first;
  showNegotiation(all.reduce((best, each) => interest(each) > interest(best) ? each : best).interval);
  const chart = await draw("rounds", "rounds", bars, {
    barmode: "stack", bargap: 0.1, yaxis: { dtick: Math.ceil(data.summary.rounds_max / 5) },
  });
  chart.on("plotly_click", (event) => showNegotiation(event.points[0].customdata));
}

function showParties() {
  const column = (title, name, digits) => [title, (each) => number(each[name], digits)];
  fillTable(byId("parties"), [
    ["Party", (each) => each.agent, "text"],
    column("Count", "count", 0),
    column("Bought, kWh", "purchase_kwh", 1),
    column("Sold locally, kWh", "award_kwh", 1),
    column("Fed in, kWh", "feed_in_kwh", 1),
    column("Curtailed, kWh", "curtailed_kwh", 1),
    column("Shed, kWh", "shed_kwh", 1),
    column("Payoff", "payoff", 2),
    column("After fixed cost", "payoff_after_fixed_cost", 2),
  ], rowsOf(data.parties));
}

showHeader();
if (data.system) showSystem(data.system);
else byId("system-section").remove();
data.networks.forEach(showNetwork);
showRounds();
data.views.forEach(showView);
if (data.parties) showParties();
else byId("party-section").remove();
if (data.reputations.of) draw("reputations", "reputation, %", lines(data.reputations), { yaxis: { range: [0, 100] } });
else byId("reputation-section").remove();
if (data.trades_locally) {
  showPrices();
  showDispatch();
} else {
  for (const section of document.querySelectorAll(".of-homes")) section.remove();
}
