const STATUS_COLOURS = { converged: BLUE, infeasible: RED, round_limit: ORANGE, diverged: BLACK };
const DEVICES = {
  pv: ["PV", ORANGE], wind: ["wind", SKY], generator: ["generators", RED], load: ["fixed load", GREY],
  battery: ["batteries", GREEN], ev: ["vehicles", BLUE], flexible_load: ["flexible load", PINK],
  hvac: ["heat pumps", "#332288"], water_heater: ["water heaters", "#999933"],
};
const rounds = rowsOf(data.rounds);
const violations = rowsOf(data.violations);

const lines = (group) => group.lines.map((each) => line(each.name, each.values));
const area = (name, y, colour, stackgroup, more) =>
  line(name, y, { width: 0, color: colour }, { stackgroup, fillcolor: `${colour}cc`, ...more });
const shownOf = (group, what) =>
  group.lines.length < group.of ? `Showing ${group.lines.length} of ${group.of} ${what}. ` : "";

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

showVerdict([
  data.description, data.summary.homes && `${number(data.summary.homes, 0)} homes`, `mechanism ${data.summary.mechanism}`,
  `network ${Object.keys(data.summary.networks).join(", ")}`, `seed ${data.summary.seed}`,
]);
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
