// The TSO's loadings and voltages. Tables are [outage][period], and then [element].

const WITHIN = ["#f4f8fb", "#9cc9e6"];
const BEYOND = ["#fbd08a", "#d9631a"];
const MEASURES = {
  loading: {
    unit: "%",
    title: "% of rating",
    digits: 0,
    limit: 100.05,
    scale: (values) => [50, Math.min(300, Math.max(120, ...values))],
    stops: [...WITHIN, ...BEYOND],
  },
  voltage: {
    unit: "p.u. of room",
    title: "p.u.",
    digits: 3,
    limit: -0.00015,
    scale: (values) => [Math.max(-0.2, Math.min(-0.02, ...values)), 0.05],
    stops: [...WITHIN, ...BEYOND].reverse(),
  },
};

kinds.map = ({ measure, when }, _, area) => {
  const { outages, names } = data.security;
  const { collapsed, [measure]: cells } = data.security[when];
  const { unit, title, scale, limit, digits, stops } = MEASURES[measure];
  const [from, to] = scale(["before", "after"].flatMap((each) => data.security[each][measure].value.flat()));
  const split = (limit - from) / (to - from);
  const hover = cells.value.map((row, outage) =>
    row.map((value, period) =>
      [
        `${text(outages[outage])}, period ${periodName(period + 1)}`,
        value !== null && `${text(names[measure][cells.element[outage][period]])}: ${value} ${unit}`,
        value !== null && !data.day.isOperated && `scenario ${text(data.day.scenarios[cells.scenario[outage][period]])}`,
        collapsed[outage][period] && `no power flow solution${data.day.isOperated ? "" : " in at least one scenario"}`,
      ].filter(Boolean).join("<br>"),
    ),
  );
  const rowHeight = Math.max(13, Math.min(26, 220 / outages.length));
  const cellWidth = (area.clientWidth - 200) / PERIODS.length;
  const hasFigures = cellWidth >= 48;
  const size = Math.max(2, Math.min(5, cellWidth / 1.8));
  const marks = (isMarked, marker) => {
    const found = outages.flatMap((_, y) => PERIODS.filter((x) => isMarked(y, x - 1)).map((x) => [x, y]));
    return { x: found.map(([x]) => x + (hasFigures ? 0.4 : 0)), y: found.map(([, y]) => y), mode: "markers", hoverinfo: "skip", marker };
  };
  const heat = {
    type: "heatmap",
    x: PERIODS,
    z: cells.value,
    hovertext: hover,
    hoverinfo: "text",
    texttemplate: hasFigures ? `%{z:.${digits}f}` : "",
    textfont: { size: 10, color: INK },
    zmin: from,
    zmax: to,
    colorscale: [0, split, split, 1].map((position, index) => [position, stops[index]]),
    colorbar: { title: { text: title, side: "right" }, thickness: 10, outlinewidth: 0, xpad: 4, ypad: 0 },
    xgap: PERIODS.length > 48 ? 0 : 1,
    ygap: 1,
  };
  const cross = { symbol: "x-thin", size, line: { color: INK, width: 1 } };
  const diamond = { symbol: "diamond", size: size * 1.6, color: INK, line: { color: "white", width: 1 } };
  return {
    traces: [heat, marks((y, x) => cells.violated[y][x] && !collapsed[y][x], cross), marks((y, x) => collapsed[y][x], diamond)],
    height: Math.max(150, 56 + rowHeight * outages.length),
    layout: {
      showlegend: false,
      margin: { l: 56, r: 12, t: 8, b: 44 },
      xaxis: periodAxis(),
      yaxis: namedAxis("Outage", outages, { most: 70, letters: 20, range: [outages.length - 0.5, -0.5], tickfont: { size: 10 } }),
    },
    onClick: ({ x, y }) => choose({ outage: y, state: x - 1 }),
  };
};

// Per element, the extreme over the outages and periods that are chosen; -1 chooses all.
function extreme(table, { outage, state }, pick, scale) {
  const chosen = (rows, index) => (index < 0 ? rows : [rows[index]]);
  const rows = chosen(table, outage).flatMap((periods) => chosen(periods, state));
  return rows[0].map((_, element) => {
    const values = rows.map((row) => row[element]).filter((value) => value !== null);
    return values.length ? values.reduce((a, b) => pick(a, b)) / scale : null;
  });
}

kinds.loadings = (_, chosen, area) => {
  const { branches, before, after } = data.security;
  const [was, now] = [before, after].map((each) => extreme(each.loadings, chosen, Math.max, 10));
  const shown = branches
    .map((_, branch) => branch)
    .sort((a, b) => Math.max(was[b], now[b]) - Math.max(was[a], now[a]))
    .slice(0, Math.max(8, Math.floor(area.clientWidth / 40)));
  const names = shown.map((branch) => branches[branch]);
  const bars = (name, values, marker) => ({
    type: "bar",
    name,
    y: shown.map((branch) => values[branch]),
    customdata: names.map(text),
    hovertemplate: "%{customdata}: %{y:.1f} %",
    marker,
  });
  const rating = { name: "rating", x: [-0.5, shown.length - 0.5], y: [100, 100], mode: "lines", hoverinfo: "skip", line: LIMIT_LINE };
  return {
    traces: [bars("before", was, { color: ORANGE, pattern: pattern(1) }), bars("after", now, { color: BLUE }), rating],
    height: 340,
    layout: { xaxis: namedAxis("", names, { tickangle: -45, letters: 22, tickfont: { size: 10 } }), yaxis: axis("Loading (% of rating)") },
  };
};

kinds.voltages = (_, chosen, area) => {
  const { buses, limits, before, after } = data.security;
  const spans = (name, each, offset, color, symbol) => {
    const low = extreme(each.lowest, chosen, Math.min, 1e4);
    const high = extreme(each.highest, chosen, Math.max, 1e4);
    return {
      name,
      x: buses.flatMap((_, bus) => [bus + offset, bus + offset, null]),
      y: buses.flatMap((_, bus) => [low[bus], high[bus], null]),
      customdata: buses.flatMap((bus) => Array(3).fill(text(bus))),
      hovertemplate: "%{customdata}: %{y:.4f} p.u.",
      mode: "lines+markers",
      line: { color, width: 2 },
      marker: { symbol, size: 5 },
    };
  };
  const bounds = limits.map((limit, index) => ({
    name: "limits",
    legendgroup: "limits",
    showlegend: index === 0,
    x: buses.flatMap((_, bus) => [bus - 0.5, bus + 0.5]),
    y: limit.flatMap((value) => [value, value]),
    mode: "lines",
    hoverinfo: "skip",
    line: LIMIT_LINE,
  }));
  return {
    traces: [spans("before", before, -0.17, ORANGE, "square"), spans("after", after, 0.17, BLUE, "circle"), ...bounds],
    height: 340,
    layout: {
      xaxis: namedAxis("", buses, { most: area.clientWidth / 17, tickangle: -60, letters: 18, tickfont: { size: 10 } }),
      yaxis: axis("Voltage (p.u.)"),
    },
  };
};
