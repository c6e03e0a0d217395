// What the report's charts share, and the charts of its answer.

const PERIODS = Array.from({ length: data.day.periods }, (_, period) => period + 1);
const POWERS = {
  p: { name: "Active power", unit: "MW", energy: "MWh" },
  q: { name: "Reactive power", unit: "MVAr", energy: "MVArh" },
  v: { name: "Voltage", unit: "p.u." },
};
const LIMIT_LINE = { color: INK, width: 1.2, dash: "dash" };

function periodAxis() {
  const last = PERIODS.length + 0.5;
  const dtick = [1, 2, 4, 8, 12, 24, 96].find((step) => PERIODS.length / step <= 12);
  const title = `Period (${Number(data.day.hours.toPrecision(4))} h each)`;
  return axis(title, { range: [0.5, last], minallowed: 0.5, maxallowed: last, dtick, tick0: 0, showgrid: false });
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
  return { traces, height: 90 + 40 * parts.length, layout: { xaxis: axis("Expected cost (EUR)"), yaxis } };
};
