// Each DSO's offer, order, delivery and account.

const SET_LINE = { color: RED, width: 2.4 };

// A reserve offer is shown for the chosen scenario.
function offerOf(flow, chosen) {
  return flow.scenarios ? flow.scenarios[chosen.scenario] : flow;
}

function delivered({ delivered, least = delivered, most = delivered }, from = delivered.map(() => 0)) {
  const isDense = PERIODS.length > 30;
  return {
    name: "delivered",
    x: PERIODS,
    y: delivered.map((value, period) => Number((value - from[period]).toFixed(5))),
    mode: "markers",
    marker: { color: INK, size: isDense ? 3 : 6 },
    error_y: {
      visible: most.some((value, period) => value > least[period]),
      array: most.map((value, period) => value - delivered[period]),
      arrayminus: least.map((value, period) => delivered[period] - value),
      color: INK,
      thickness: 1,
      width: isDense ? 0 : 3,
    },
  };
}

// Keeps a flat series from being blown up into its solver's noise.
function atLeast(middle, reach) {
  return { yaxis: { autorangeoptions: { include: [middle - reach, middle + reach] } } };
}

kinds.flow = ({ slot, power }, chosen) => {
  const dso = data.dsos[(chosen.first ?? 0) + slot];
  if (!dso) return null;
  const flow = offerOf(dso[power], chosen);
  const { name, unit } = POWERS[power];
  const firmness = "confidence" in flow ? ` (${Number((100 * flow.confidence).toPrecision(4))}% confidence)` : "";
  const remark = dso.leftOut ? " (left out)" : flow.low ? firmness : " (not traded)";
  const scenario = dso[power].scenarios ? `, scenario ${data.day.scenarios[chosen.scenario]}` : "";
  const title = `${dso.name}: ${name.toLowerCase()}${scenario}${remark}`;
  if (!flow.base) return { title, instead: "It made no offer." };
  const traces = [
    ...(flow.low ? band("range", flow.low, flow.high, SKY, "rgba(86, 180, 233, 0.25)") : []),
    ...(flow.free ? band("with no shift", ...flow.free, BLUE, "rgba(0, 114, 178, 0.18)") : []),
    ...(flow.spread ? band("spread", ...flow.spread, ORANGE, "rgba(230, 159, 0, 0.3)") : []),
    flow.set && steps("setpoint", flow.set, SET_LINE),
    steps("baseline", flow.base, { color: BLUE, width: 1.6, dash: "dot" }),
    flow.delivered && delivered(flow),
  ];
  return { title, ...byPeriod(traces.filter(Boolean), `Import (${unit})`) };
};

kinds.gap = ({ power }, chosen) => {
  const flow = data.dsos[chosen.dso][power];
  if (!flow.delivered || !flow.set) return { instead: "It reported no delivery." };
  const counted = flow.scenarios ? "each scenario's setpoint" : flow.gap ? "setpoint plus spread" : "setpoint";
  const zero = steps(counted, PERIODS.map(() => 0), SET_LINE, { hoverinfo: "skip" });
  const traces = [zero, flow.gap ? delivered(flow.gap) : delivered(flow, flow.set)];
  return byPeriod(traces, `Gap (${POWERS[power].unit})`, atLeast(0, 0.005));
};

kinds.voltage = (_, chosen) => {
  const { v } = data.dsos[chosen.dso];
  if (!v.set) return null;
  const traces = [steps("setpoint", v.set, SET_LINE), ...(v.delivered ? [delivered(v)] : [])];
  return byPeriod(traces, "Voltage (p.u.)", atLeast(v.set[0], 0.005));
};

kinds.held = (_, chosen) => {
  const { held } = data.dsos[chosen.dso];
  if (!held?.min_q) return null;
  const marks = (name, y, color, symbol) => ({ name, x: PERIODS, y, mode: "markers", marker: { color, symbol, size: 8 } });
  const traces = [
    steps("to be held", held.offered, SET_LINE),
    marks("at lowest Q", held.min_q, BLUE, "triangle-down"),
    marks("at highest Q", held.max_q, GREEN, "triangle-up"),
  ];
  return byPeriod(traces, "Import (MW)");
};

kinds.energy = (_, chosen) => {
  const { shifts } = offerOf(data.dsos[chosen.dso].p, chosen);
  if (!shifts) return null;
  const traces = shifts.flatMap(({ energy, limits }, index) => {
    const name = `shift ${index + 1}`;
    const color = data.colours[index % data.colours.length];
    const shared = { x: PERIODS, legendgroup: name, visible: index < 4 || "legendonly", mode: "lines+markers" };
    const limit = (y, side) => ({
      ...shared,
      name: `${name}, ${["lowest", "highest"][side]}`,
      y,
      showlegend: false,
      line: { color, width: 1, dash: "dash" },
      marker: { symbol: "line-ew-open", color },
    });
    const marker = { symbol: SYMBOLS[index % SYMBOLS.length], size: 7 };
    return [...limits.map(limit), { ...shared, name, y: energy, line: { color, width: 2.4 }, marker }];
  });
  return byPeriod(traces, "At the period's end (MWh)");
};

kinds.ends = ({ power }, chosen) => {
  const { ends } = offerOf(data.dsos[chosen.dso][power], chosen);
  if (!ends) return null;
  return byPeriod([bars("lowest import", ends[0], BLUE), bars("highest import", ends[1], ORANGE, 1)], "Cost of the period (EUR)");
};

kinds.curve = ({ power }, chosen) => {
  const { curves, order, free } = offerOf(data.dsos[chosen.dso][power], chosen);
  if (!curves) return { instead: "It made no offer." };
  const { unit } = POWERS[power];
  const points = curves[chosen.period];
  const hull = points.filter((point) => point.length === 2);
  const trace = (name, list, more) => ({
    name,
    x: list.map(([flow]) => flow),
    y: list.map(([, cost]) => cost),
    hovertemplate: `%{x:,.5~r} ${unit}: %{y:,.2f} EUR`,
    mode: "markers",
    ...more,
  });
  const ordered = order ? [order.map((series) => series[chosen.period])] : [];
  return {
    traces: [
      trace("price", hull, { mode: "lines", line: { color: BLUE }, hoverinfo: "skip", hovertemplate: null }),
      trace("cost points", points, { marker: { color: BLUE, size: 7 } }),
      trace(free ? "order, less its shifts" : "order", ordered, { marker: { color: RED, size: 13, symbol: "diamond-open", line: { width: 2.4 } } }),
    ],
    layout: { xaxis: axis(`Import (${unit})`, { zeroline: false }), yaxis: axis("Cost of the period (EUR)") },
  };
};

kinds.money = (_, chosen) => {
  const { name, account } = data.dsos[chosen.dso];
  const charged = PERIODS.map((_, t) => -["p", "q", "v"].reduce((sum, each) => sum + (account[`${each}_deviation_eur`]?.[t] ?? 0), 0));
  const traces = [
    bars("for P", account.p_received_eur, BLUE),
    bars("for Q", account.q_received_eur, SKY, 2),
    ...(account.reserve_fee_eur ? [bars("reservation fee", account.reserve_fee_eur, GREEN, 3)] : []),
    bars("deviation charge", charged, ORANGE, 1),
    { name: "net", x: PERIODS, y: account.net_eur, mode: "markers", marker: { color: INK, symbol: "diamond", size: PERIODS.length > 30 ? 4 : 8 } },
  ];
  return { title: `What ${name} receives`, ...byPeriod(traces, "Amount (EUR)", { barmode: "relative" }) };
};

// Not a chart: it fills the table that follows it.
kinds.account = (_, chosen) => {
  const { account } = data.dsos[chosen.dso];
  const digits = { minimumFractionDigits: 2, maximumFractionDigits: 2, signDisplay: "negative" };
  const written = new Intl.NumberFormat("en", digits);
  const body = document.querySelector("#account tbody");
  body.replaceChildren();
  for (const period of PERIODS) {
    const row = body.insertRow();
    const cells = data.accountColumns.map((column) => (account[column] ? written.format(account[column][period - 1]) : "–"));
    for (const textContent of [periodName(period), ...cells]) Object.assign(row.insertCell(), { className: "number", textContent });
  }
  return null;
};
