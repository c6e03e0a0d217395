// What the report's charts share, and the charts of its answer.

const PERIODS = Array.from({ length: data.day.periods }, (_, period) => period + 1);
const POWERS = {
  p: { name: "Active power", unit: "MW", energy: "MWh" },
  q: { name: "Reactive power", unit: "MVAr", energy: "MVArh" },
  v: { name: "Voltage", unit: "p.u." },
};
const LIMIT_LINE = { color: INK, width: 1.2, dash: "dash" };

function periodName(period) {
  return data.day.times ? `${period} (${data.day.times[period - 1]})` : String(period);
}

// A period is drawn around its number, and labelled with the time at which it starts.
function periodAxis() {
  const { times, hours } = data.day;
  const last = PERIODS.length + 0.5;
  const dtick = [1, 2, 3, 4, 8, 12, 16, 24, 48, 96].find((step) => PERIODS.length / step <= 8) ?? Math.ceil(PERIODS.length / 8);
  const title = `${times ? "Start of the period" : "Period"} (${Number(hours.toPrecision(4))} h each)`;
  const labelalias = times ? Object.fromEntries(times.map((time, period) => [period + 1, time])) : {};
  const ticks = { dtick, tick0: 1, tickformat: "d", hoverformat: "d", labelalias };
  return axis(title, { range: [0.5, last], minallowed: 0.5, maxallowed: last, showgrid: false, ...ticks });
}

function byPeriod(traces, title, { yaxis, ...more } = {}) {
  return { traces, layout: { xaxis: periodAxis(), yaxis: axis(title, { hoverformat: ",.5~r", ...yaxis }), hovermode: "x unified", ...more } };
}

// One value for the whole of each period. The extra points lie outside the axis.
function steps(name, values, line, more) {
  const x = [0, ...PERIODS, PERIODS.length + 1];
  return { name, x, y: [values[0], ...values, values.at(-1)], mode: "lines", line: { shape: "hvh", ...line }, ...more };
}

function band(name, low, high, colour, fillcolor) {
  const line = { color: colour, width: 1 };
  return [
    steps(name, low, line, { legendgroup: name, showlegend: false, hovertemplate: `%{y}<extra>lowest, ${name}</extra>` }),
    steps(name, high, line, { legendgroup: name, fill: "tonexty", fillcolor, hovertemplate: `%{y}<extra>highest, ${name}</extra>` }),
  ];
}

function bars(name, y, color, index = 0) {
  return { type: "bar", name, x: PERIODS, y, marker: { color, pattern: pattern(index) } };
}

kinds.bought = ({ power }) => {
  const { down, up } = data.bought[power];
  if (![...down, ...up].some(Boolean)) return null;
  const traces = [bars("less import", down, BLUE), bars("more import", up, ORANGE, 1)];
  return byPeriod(traces, `Change from baseline (${POWERS[power].unit})`, { barmode: "relative" });
};

kinds.costs = () => {
  const { parts, plans } = data.costs;
  const traces = plans.map(({ name, eur }, index) => ({
    type: "bar",
    orientation: "h",
    name,
    x: eur,
    hovertemplate: "%{x:,.0f} EUR",
    marker: { color: [BLUE, ORANGE][index], pattern: pattern(index) },
  }));
  const yaxis = namedAxis("", parts, { range: [parts.length - 0.5, -0.5] });
  return { traces, height: 90 + 40 * parts.length, layout: { xaxis: axis(data.day.isOperated ? "Cost (EUR)" : "Expected cost (EUR)"), yaxis } };
};

kinds.redispatch = () => {
  const { down, up } = data.redispatch;
  return byPeriod([bars("down", down, BLUE), bars("up", up, ORANGE, 1)], "Change from the market (MW)", { barmode: "relative" });
};
