const STATUS_COLOURS = { converged: BLUE, infeasible: RED, round_limit: ORANGE, diverged: BLACK, ignored: PINK };
const OUTCOMES = {
  converged: "The market and the grid agreed.",
  infeasible: "The market came to rest with a limit still broken, or with supply out of balance.",
  round_limit: "The rounds ran out before the market came to rest. The round that broke its limits least binds.",
  diverged: "No proposal that the market came to has a power-flow solution.",
  ignored: "A limit is broken, and the market was not told of it.",
};
// Each is shown only if the run has some of it.
const CUTS = [
  ["Curtailed for a limit", "curtailed_by_limit", "dash"], ["Curtailed for the price", "curtailed_by_price", "dashdot"],
  ["Curtailed over the forecast", "curtailed_by_forecast", "dot"], ["Curtailed for its connection", "curtailed_by_connection", "longdash"],
  ["Load curtailed", "load_curtailed", "dash"],
];
const DEVICES = {
  pv: ["PV", ORANGE], wind: ["wind", SKY], generator: ["generators", RED], load: ["fixed load", GREY],
  battery: ["batteries", GREEN], ev: ["vehicles", BLUE], flexible_load: ["flexible load", PINK],
  hvac: ["heat pumps", "#332288"], water_heater: ["water heaters", "#999933"],
};
const rounds = rowsOf(data.rounds);
const violations = rowsOf(data.violations);
const obstacles = rowsOf(data.obstacles);
const placeOf = new Map(intervals.interval.map((interval, at) => [interval, at]));
const whenOf = (at) => `${severalDays ? `day ${intervals.day[at] + 1} ` : ""}${intervals.time[at]}`;

const lines = (group) => group.lines.map((each) => line(each.name, each.values));
const area = (name, y, colour, stackgroup, more) =>
  line(name, y, { width: 0, color: colour }, { stackgroup, fillcolor: `${colour}cc`, ...more });
const shownOf = (shown, all, what) => shown < all ? `Showing ${shown} of ${number(all, 0)} ${what}. ` : "";
const band = (name, lowest, highest) => [
  line("lowest", lowest, { width: 0, color: GREY }, { showlegend: false, hoverinfo: "skip" }),
  line(name, highest, { width: 0, color: GREY }, { fill: "tonexty", fillcolor: "#8a929c22", hoverinfo: "skip" }),
];

function showSystem({ lmps, dearest, units, feeders, feeders_in_all: feedersInAll }) {
  draw("lmps", "nodal price per MWh", [
    ...band("all buses", intervals.lmp_min_per_mwh, intervals.lmp_max_per_mwh),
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
  if (!feeders.length) return byId("feeder-section").remove();
  byId("feeders-shown").textContent = shownOf(feeders.length, feedersInAll, "feeders");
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
  byId("charges-shown").textContent = shownOf(data.charges.lines.length, data.charges.of, "participants, whose charges vary most");
  draw("charges", "charge per kWh", lines(data.charges), { yaxis: { exponentformat: "none" } });
}

function showDispatch() {
  const traces = [];
  // Appliances and users' own devices go by their names.
  const others = Object.keys(data.dispatch).filter((device) => !Object.hasOwn(DEVICES, device));
  const spare = ["#882255", "#44aa99", "#ddcc77", "#661100"];
  const named = others.map((device, at) => [device, [device, spare[at % spare.length]]]);
  for (const [device, [name, colour]] of [...Object.entries(DEVICES), ...named]) {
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
  draw("dispatch", "power, kW", [...traces, line("net", net, { color: BLACK })], { legend: { tracegroupgap: 0 } });
  draw("trade", "trade, kW", [
    area("sold locally", intervals.local_supply_kw, ORANGE, "supply"),
    area("from the utility", intervals.utility_supply_kw.map((kw) => Math.max(kw, 0)), BLUE, "supply"),
    line("fed in", intervals.feed_in_kw, { color: GREEN }),
    line("curtailed", intervals.curtailed_kw, { color: PINK }),
    ...CUTS.filter(([, name]) => intervals[`${name}_kw`]?.some(Boolean)).map(([title, name, dash]) =>
      line(title.toLowerCase(), intervals[`${name}_kw`], { color: name.startsWith("load") ? RED : PINK, dash })),
    line("shed", intervals.shed_kw, { color: RED }),
  ]);
}

function elementName(violation) {
  return `${violation.element} ${violation.name ?? violation.element_index} ${violation.phase}`.trim();
}

function describe(violation) {
  if (violation.kind === "reactive_surplus") {
    return `${violation.network}, ${elementName(violation)}: a surplus of reactive power, the likeliest cause of a power flow without a solution`;
  }
  if (violation.kind === "no_solution") {
    const size = violation.value === null ? "" : `, ${number(Math.abs(violation.value), 0)} kW`;
    return `${violation.network}, ${elementName(violation)}: likeliest cause of a power flow without a solution${size}`;
  }
  const [digits, unit] = { pu: [4, "pu"], MW: [2, "MW"] }[violation.unit] ?? [2, "%"];
  const before = violation.preexisting ? ", also without the participants" : violation.plan_time ? `, planned for ${violation.plan_time}` : "";
  return `${data.system ? `${violation.network}, ` : ""}${elementName(violation)}: ${violation.kind}, ${number(violation.value, digits)} ${unit}${before}`;
}

function showObstacles(interval) {
  const own = obstacles.filter((each) => each.interval === interval);
  byId("outcome").textContent = OUTCOMES[intervals.status[placeOf.get(interval)]];
  byId("obstacles").hidden = !own.length;
  const change = (kw) => kw === null ? "" : `${number(Math.abs(kw), Math.abs(kw) < 100 ? 2 : 0)} kW ${kw > 0 ? "more" : "less"}`;
  const futile = (each) => each.relief === "futile" && each.kind !== "no_solution" ? " (no relief was ordered: it would have been futile)" : "";
  const nobody = (each) => each.kind === "no_solution" ? "the network's own load" : each.kind === "reactive_surplus" ? "the generators" : "no participant's power affects it";
  fillTable(byId("obstacles"), [
    ["Left broken", (each) => each.rank > 1 ? "" : describe({ ...each, unit: each.element === "bus" ? "pu" : "percent" }) + futile(each), "text"],
    ["Who could not relieve it", (each) => each.parties ?? nobody(each), "text"],
    ["They alone would have to inject", (each) => change(each.needed_kw)],
  ], own);
}

function showNegotiation(interval) {
  byId("chosen").value = interval;
  for (const panel of networkPanels) {
    panel.slider.value = placeOf.get(interval);
    panel.redraw();
  }
  showObstacles(interval);
  const own = rounds.filter((each) => each.interval === interval);
  const trace = (column, name, color) => ({
    name, x: own.map((each) => each.round), y: own.map((each) => each[column]), mode: "lines+markers", line: { color },
  });
  const small = {
    showlegend: false, margin: { l: 70, r: 16, t: 12, b: 44 },
    xaxis: { title: { text: "round" }, dtick: Math.ceil(own.length / 10), range: [-0.3, own.length - 0.7], zeroline: false },
  };
  const limitsOf = (ofShape) => [...new Set(data.shapes.flatMap(ofShape))];
  draw("round-loading", "highest loading, %", [trace("loading_max_percent", "highest", BLUE)],
    { ...small, limits: limitsOf(loadingLimits) });
  draw("round-voltage", "extreme voltages, pu",
    [trace("vm_max_pu", "highest", ORANGE), trace("vm_min_pu", "lowest", GREEN)], { ...small, limits: limitsOf(voltageLimits) });
  // A move of exactly zero has no place on a logarithmic axis.
  const moves = trace("residual_kw", "move", BLACK);
  moves.y = moves.y.map((kw) => kw === null ? null : Math.max(kw, data.tolerance_kw / 100));
  draw("round-residual", "market's next move, kW", [moves],
    { ...small, limits: [data.tolerance_kw], yaxis: { type: "log", exponentformat: "power" } });

  const brokenIn = ({ round, power_flow_solved: solved, violations: count }) => {
    const worst = violations.filter((each) => each.interval === interval && each.round === round).slice(0, 8).map(describe);
    const more = count > worst.length ? [`${count - worst.length} more`] : [];
    return solved ? [...worst, ...more].join("; ") || "nothing" : "no power-flow solution";
  };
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
      x: own.map((each) => times[placeOf.get(each.interval)]), y: own.map((each) => each.rounds),
    };
  });
  for (const [at, each] of all.entries()) {
    const label = `${each.interval} · ${whenOf(at)} · ${each.status} · ${each.rounds} round${each.rounds > 1 ? "s" : ""}`;
    add(byId("chosen"), "option", label).value = each.interval;
  }
  byId("chosen").addEventListener("change", (event) => showNegotiation(Number(event.target.value)));
  showNegotiation(intervals.interval[data.first_place]);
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
    column("Awarded, kWh", "award_kwh", 1),
    column("Fed in, kWh", "feed_in_kwh", 1),
    column("Curtailed, kWh", "curtailed_kwh", 1),
    ...CUTS.filter(([, name]) => data.parties[`${name}_kwh`]?.some(Boolean)).map(([title, name]) =>
      column(`${title}, kWh`, `${name}_kwh`, 1)),
    column("Shed, kWh", "shed_kwh", 1),
    column("Payoff", "payoff", 2),
    column("After fixed cost", "payoff_after_fixed_cost", 2),
  ], rowsOf(data.parties));
}

const networkNames = Object.keys(data.summary.networks);
showVerdict([
  data.description, data.summary.homes && `${number(data.summary.homes, 0)} homes`, data.summary.mechanism !== "none" && `mechanism ${data.summary.mechanism}`,
  networkNames.length > MOST_SECTIONS ? `${networkNames.length} networks` : `network ${networkNames.join(", ")}`, `seed ${data.summary.seed}`,
]);
if (data.system) showSystem(data.system);
else for (const id of ["system-section", "feeder-section"]) byId(id).remove();
if (data.stride > 1) {
  add(document.querySelector("header"), "p", `The charts show one interval of every ${data.stride}, the one that most needs a look. Totals count them all.`, "quiet");
}
if (data.networks.length) showAllNetworks(data.first_place).then(showRounds);
else byId("negotiation-section").remove();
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
