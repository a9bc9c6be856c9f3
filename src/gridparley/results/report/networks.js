// Each network: its one-line diagram through time, and the elements nearest to their limits.
const MOST_SECTIONS = 4, MOST_LINES = 8, SHADES = 12;
// Both scales keep their order under colour blindness, and in grey.
const LOW_TO_HIGH = ["#2166ac", "#92c5de", "#d9d9d9", "#f4a582", "#b2182b"];
const RISING = ["#c7d8a3", "#5ec962", "#21918c", "#3b528b", "#440154"];
const networkPanels = [];

async function unpack(packed) {
  const deflated = Uint8Array.from(atob(packed.bytes), (letter) => letter.charCodeAt(0));
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = bytes.length / 2;
  return Array.from({ length: count / times.length }, (_, element) => {
    let level = 0;
    return times.map((_, at) => {
      const index = element * times.length + at;
      level = (level + bytes[index] + 256 * bytes[count + index] - 128) & 0xffff;
      return level ? Number((packed.lowest + (level - 1) * packed.step).toPrecision(7)) : null;
    });
  });
}

const known = (values) => values.filter((value) => value !== null && value !== undefined);
const highestOf = (values) => known(values).reduce((a, b) => Math.max(a, b), -Infinity);
const lowestOf = (values) => known(values).reduce((a, b) => Math.min(a, b), Infinity);
const finite = (value) => Number.isFinite(value) ? value : null;
const titleOf = (label) => `${label.name || `${label.table ?? "bus"} ${label.index}`} ${label.phase}`.trim();
const limitsIn = (labels, ...keys) => [...new Set(known(labels.flatMap((label) => keys.map((key) => label[key]))))];
const voltageLimits = (shape) => limitsIn(shape.buses, "vm_min_pu", "vm_max_pu");
const loadingLimits = (shape) => limitsIn(shape.branches, "max_loading_percent");

function shade(scale, share) {
  const place = Math.min(Math.max(share, 0), 1) * (scale.length - 1), at = Math.min(Math.floor(place), scale.length - 2);
  const part = (colour, channel) => parseInt(colour.slice(1 + 2 * channel, 3 + 2 * channel), 16);
  return `rgb(${[0, 1, 2].map((c) => Math.round(part(scale[at], c) + (place - at) * (part(scale[at + 1], c) - part(scale[at], c))))})`;
}

// A per-phase model lists a bus or branch once for each phase.
function groupBy(labels, keyOf) {
  const groups = new Map();
  for (const label of labels) groups.set(keyOf(label), [...groups.get(keyOf(label)) ?? [], label]);
  return groups;
}

async function openNetwork(network) {
  const shape = data.shapes[network.shape];
  const [voltage, loading, price] = await Promise.all([network.voltage, network.loading, network.price].map((each) => each && unpack(each)));
  const buses = shape.buses.map((label, at) => ({ ...label, values: voltage[at] }));
  const branches = shape.branches.map((label, at) => ({ ...label, values: loading[at] }));
  const [lowest, highest] = [Math.min(network.voltage.lowest, ...voltageLimits(shape)), Math.max(network.voltage.highest, ...voltageLimits(shape))];
  const reach = Math.max(1 - lowest, highest - 1, 0.01);
  return {
    name: network.name, shape, buses, branches,
    nodes: [...groupBy(buses, (bus) => bus.index).values()],
    phasesOf: groupBy(branches, (branch) => `${branch.table} ${branch.index}`),
    prices: new Map(network.price?.buses.map((bus, at) => [bus, price[at]])),
    colourings: {
      voltage: { unit: "voltage, pu", scale: LOW_TO_HIGH, range: [1 - reach, 1 + reach] },
      loading: { unit: "loading, %", scale: RISING, range: [0, Math.max(100, ...loadingLimits(shape))] },
      price: network.price && { unit: network.price.unit, scale: RISING, range: [network.price.lowest, Math.max(network.price.highest, network.price.lowest + network.price.step)] },
    },
  };
}

function drawDiagram(target, network, by, at) {
  const { shape, nodes, colourings } = network, { unit, scale, range } = colourings[by];
  const shareOf = (value) => (value - range[0]) / (range[1] - range[0]);
  const small = nodes.length > 60, isTree = !shape.to_scale && shape.points.every(([x]) => Number.isInteger(x));
  const busPoints = nodes.map((phases, node) => {
    const readings = phases.filter((each) => each.values[at] !== null);
    const price = network.prices.get(phases[0].index)?.[at] ?? null;
    const voltage = readings.map((each) => each.values[at]).reduce((a, b) => a === null || Math.abs(b - 1) > Math.abs(a - 1) ? b : a, null);
    const notes = readings.map((each) => `${each.phase} ${number(each.values[at], 4)} pu`.trim());
    if (!notes.length) notes.push("no voltage");
    if (price !== null) notes.push(`${number(price, Math.abs(price) < 10 ? 4 : 2)} ${colourings.price.unit.replace(/.*price /, "")}`);
    const name = plain(titleOf({ ...phases[0], phase: "" }));
    return {
      at: shape.points[node], name, text: [name, ...notes].join("<br>"), value: { voltage, price }[by] ?? null, source: shape.sources.includes(node),
      broken: readings.some((each) => each.values[at] < (each.vm_min_pu ?? 0) || each.values[at] > (each.vm_max_pu ?? Infinity)),
    };
  });
  const links = shape.links.map((link) => {
    const phases = network.phasesOf.get(`${link.table} ${link.index}`) ?? [];
    const loading = link.open ? null : finite(highestOf(phases.map((each) => each.values[at])));
    const [a, b] = link.ends.map((end) => shape.points[end]).sort((p, q) => p[0] - q[0]);
    const path = isTree && !link.open && b[0] - a[0] === 1 ? [a, [a[0] + 0.35, b[1]], b] : [a, b];
    const [c, d] = path.slice(-2), open = link.open || (phases.length > 0 && loading === null);
    return {
      path, open, at: [(c[0] + d[0]) / 2, (c[1] + d[1]) / 2], trafo: link.table.startsWith("trafo"),
      text: `${plain(titleOf({ ...phases[0] ?? link, phase: "" }))}<br>${open ? "no flow" : loading === null ? "" : `${number(loading, 1)} %`}`,
      shade: by === "loading" && loading !== null ? Math.round(Math.min(shareOf(loading), 1) * SHADES) : null,
      broken: phases.some((each) => each.values[at] > (each.max_loading_percent ?? Infinity)),
    };
  });
  const along = (some, style) => ({
    mode: "lines", hoverinfo: "skip", showlegend: false, line: style,
    x: some.flatMap((link) => [...link.path.map(([x]) => x), null]), y: some.flatMap((link) => [...link.path.map(([, y]) => y), null]),
  });
  const marks = (some, marker, more) => ({
    mode: "markers", marker, x: some.map((each) => each.at[0]), y: some.map((each) => each.at[1]),
    hovertext: some.map((each) => each.text), hoverinfo: "text", showlegend: false, ...more,
  });
  const size = nodes.length > 300 ? 5 : small ? 9 : 13, coloured = busPoints.filter((each) => each.value !== null), bare = busPoints.filter((each) => each.value === null);
  const labelled = (some) => small ? {} :
    { mode: "markers+text", text: some.map((each) => each.name), textposition: "top center", textfont: { size: 11 } };
  const key = (name, some, marker) => marks(some, marker, { name, showlegend: some.length > 0, hoverinfo: "skip" });
  const hidden = { visible: false };
  return Plotly.react(target, [
    along(links.filter((link) => link.open), { color: GREY, width: 1, dash: "dot" }),
    along(links.filter((link) => !link.open && link.shade === null), { color: GREY, width: 1.5 }),
    ...Array.from({ length: SHADES + 1 }, (_, level) =>
      along(links.filter((link) => link.shade === level), { color: shade(scale, level / SHADES), width: 2 + 4 * level / SHADES })),
    marks(links, { size: 6, opacity: 0 }),
    key("transformer", links.filter((link) => link.trafo), { symbol: "diamond", size: 9, color: "white", line: { color: BLACK, width: 1.5 } }),
    key("source", busPoints.filter((each) => each.source), { symbol: "square-open", size: size + 9, color: BLACK }),
    marks(bare, { size: size / 2, color: GREY }, labelled(bare)),
    marks(coloured, { size, color: coloured.map((each) => each.value), coloraxis: "coloraxis", line: { color: BLACK, width: 0.5 } }, { name: "buses", ...labelled(coloured) }),
    // The colour bar needs a marker even when only lines are coloured.
    marks(busPoints.slice(0, 1), { opacity: 0, color: [range[0]], coloraxis: "coloraxis" }, { hoverinfo: "skip" }),
    key("limit broken", [...busPoints, ...links].filter((each) => each.broken), { symbol: "x-thin-open", size: size + 3, color: BLACK, line: { width: 2 } }),
  ], {
    margin: { l: 10, r: 110, t: 10, b: 30 }, font: { family: "system-ui, sans-serif", color: BLACK },
    xaxis: hidden, yaxis: { ...hidden, ...(shape.to_scale && small ? { scaleanchor: "x" } : {}) },
    coloraxis: { cmin: range[0], cmax: range[1], colorscale: scale.map((colour, n) => [n / (scale.length - 1), colour]), colorbar: { title: { text: unit, side: "right" }, thickness: 14 } },
    hovermode: "closest", uirevision: network.name, showlegend: true, legend: { orientation: "h", y: 0 },
  }, { displaylogo: false, responsive: true, showSendToCloud: false });
}

function drawLimited(panel, { name, shape, buses, branches }) {
  const crosses = "Lines are the agreed state. Crosses are limits that the market's first proposal broke.";
  const top = (some, score, most) => some.map((each) => [score(each.values), each]).sort((a, b) => b[0] - a[0]).slice(0, most).map(([, each]) => each);
  const traces = (some) => some.map((each, at) => line(titleOf(each), each.values, { color: PALETTE[at] }));
  const firstProposals = (unit) => {
    const broken = violations.filter((each) => each.network === name && each.stage === "round" && each.round === 0 && each.unit === unit);
    return {
      name: "first proposal", mode: "markers", marker: { color: RED, symbol: "x-thin-open", size: 5 },
      x: broken.map((each) => times[placeOf.get(each.interval)]), y: broken.map((each) => each.value), text: broken.map((each) => plain(elementName(each))),
    };
  };
  const limited = buses.filter((each) => each.vm_min_pu || each.vm_max_pu), highest = top(limited, highestOf, MOST_LINES / 2);
  const shown = [...highest, ...top(limited.filter((each) => !highest.includes(each)), (values) => -lowestOf(values), MOST_LINES / 2)];
  const envelope = (end) => times.map((_, at) => finite(end(limited.map((each) => each.values[at]))));
  panel.voltageNote.textContent = shownOf(shown.length, limited.length, "buses, the highest and the lowest") + crosses;
  draw(panel.voltages, "voltage, pu", [
    ...band("all buses", envelope(lowestOf), envelope(highestOf)), ...traces(limited.filter((each) => shown.includes(each))), firstProposals("pu"),
  ], { limits: voltageLimits(shape) });
  const rated = branches.filter((each) => each.max_loading_percent), loaded = top(rated, highestOf, MOST_LINES);
  panel.loadingNote.textContent = rated.length ? shownOf(loaded.length, rated.length, "branches, the most loaded") : "No branch has a rating.";
  panel.loadings.hidden = !rated.length;
  if (rated.length) draw(panel.loadings, "loading, %", [...traces(loaded), firstProposals("percent")], { limits: loadingLimits(shape) });
}

function choice(parent, title, options) {
  const select = add(add(parent, "label", title), "select");
  for (const [value, text] of options) add(select, "option", text).value = value;
  return select;
}

function showNetworks(some, firstPlace) {
  const section = add(byId("networks"), "section", "", "network");
  add(section, "h2", some.length > 1 ? `${some.length} feeder networks` : `Network ${some[0].name}`);
  const controls = add(section, "div", "", "controls");
  const troubled = (name) => new Set(violations.filter((each) => each.network === name).map((each) => each.interval)).size;
  const counts = some.map(({ name }) => troubled(name));
  const which = choice(controls, "Network", some.map(({ name }, at) => [at, name + (counts[at] ? ` · congested in ${counts[at]}` : "")]));
  which.value = counts.indexOf(Math.max(...counts));
  which.parentNode.hidden = some.length === 1;
  const by = choice(controls, "Colour by", ["voltage", "loading", "price"].map((each) => [each, each]));
  const slider = Object.assign(add(controls, "input"), { type: "range", min: 0, max: times.length - 1, value: firstPlace, ariaLabel: "Time" });
  const when = add(controls, "output"), diagram = add(section, "div", "", "chart tall diagram");
  const panel = { slider };
  for (const kind of ["voltage", "loading"]) {
    panel[`${kind}Note`] = add(section, "p", "", "quiet");
    panel[`${kind}s`] = add(section, "div", "", "chart");
  }
  let network;
  panel.redraw = () => {
    when.textContent = `${whenOf(slider.valueAsNumber)} · ${intervals.status[slider.valueAsNumber]}`;
    return network && drawDiagram(diagram, network, by.value, slider.valueAsNumber);
  };
  async function open() {
    const wanted = which.value, opened = await openNetwork(some[wanted]);
    if (wanted !== which.value) return;
    network = opened;
    by.options[2].disabled = !network.colourings.price;
    if (!network.colourings[by.value]) by.value = "voltage";
    drawLimited(panel, network);
    await panel.redraw();
  }
  which.addEventListener("change", open);
  for (const control of [by, slider]) control.addEventListener("input", panel.redraw);
  networkPanels.push(panel);
  return open();
}

function showAllNetworks(firstPlace) {
  const [first, ...others] = data.networks;
  const groups = data.networks.length > MOST_SECTIONS ? [[first], others] : data.networks.map((each) => [each]);
  return Promise.all(groups.map((some) => showNetworks(some, firstPlace)));
}
