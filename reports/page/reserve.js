// A reservation with the orders in it, and a forecast with its outcome.

const BAND_FILL = "rgba(86, 180, 233, 0.25)";

kinds.reserved = ({ power }, chosen) => {
  const own = data.reserved[chosen.dso][power];
  if (!own) return { instead: "Nothing is reserved from it: it has one order for all weather." };
  const marks = (name, y, marker) => ({ name, x: PERIODS, y, mode: "markers", marker: { size: PERIODS.length > 30 ? 4 : 8, ...marker } });
  const activated = (isBeyond) => own.orders[0].map((value, period) => (own.beyond[period] === isBeyond ? value : null));
  const colours = [RED, GREEN, ORANGE, PINK, BLUE, GREY];
  const orders = data.day.isOperated
    ? [marks("activated", activated(false), { color: INK }), marks("activated beyond it", activated(true), { color: RED, symbol: "diamond" })]
    : own.orders.map((y, index) =>
        marks(text(data.day.scenarios[index]), y, { color: colours[index % colours.length], symbol: SYMBOLS[index % SYMBOLS.length] }),
      );
  const traces = [...band("reserved", ...own.band, SKY, BAND_FILL), ...orders];
  return byPeriod(traces, `Change from baseline (${POWERS[power].unit})`, { ...atLeast(0, 0.005), showlegend: orders.length <= 12 });
};

kinds.weather = ({ profile }) => {
  const { name, expected, range, actual } = data.weather[profile];
  const hasRange = range?.[0].some((lowest, period) => lowest < range[1][period]);
  const traces = [
    ...(hasRange ? band("the plan's scenarios", ...range, SKY, BAND_FILL) : []),
    expected && steps("expected", expected, { color: BLUE, width: 1.6, dash: "dot" }),
    actual && steps("actual", actual, SET_LINE),
  ];
  const remark = !actual ? " (no column, so as expected)" : expected ? "" : " (its forecast is not in this folder)";
  return { title: name + remark, ...byPeriod(traces.filter(Boolean), "Profile (share)") };
};
