// A study's bars and lines.

kinds.series = ({ key }) => {
  const chart = data[key];
  const x = chart.x ?? chart.labels.map((_, position) => position);
  const traces = chart.series.map(({ name, y }, index) => ({
    name: text(name),
    x,
    y,
    customdata: chart.labels.map(text),
    hovertemplate: "%{customdata}: %{y:,.6~r}" + (chart.series.length > 1 ? "" : "<extra></extra>"),
    ...(chart.kind === "lines"
      ? { mode: "lines+markers", marker: { symbol: SYMBOLS[index % SYMBOLS.length], size: 8 } }
      : { type: "bar", marker: { pattern: pattern(index) } }),
  }));
  return {
    traces,
    height: 360,
    layout: {
      barmode: chart.kind === "stacked" ? "relative" : "group",
      showlegend: traces.length > 1,
      xaxis: chart.x ? axis(chart.xTitle, chart.x.length <= 8 && { tickvals: chart.x }) : namedAxis(chart.xTitle, chart.labels),
      yaxis: axis(chart.yTitle),
    },
  };
};

kinds.figure = ({ key }) => {
  const { data: traces, layout } = structuredClone(data[key]);
  const template = { layout: { xaxis: axis(""), yaxis: axis("") } };
  return { traces, height: 420, layout: { showlegend: traces.length > 1, ...layout, template } };
};
