// A lane per operator, with its turns as bars and its messages as marks.

kinds.timeline = () => {
  const { lanes, work, messages } = data.timeline;
  const laneHeight = Math.max(2, Math.min(38, 600 / lanes.length));
  const turns = [...new Set(work.map(([step]) => step))].map((name, index) => {
    const own = work.filter(([step]) => step === name);
    return {
      type: "bar",
      orientation: "h",
      name: text(name),
      y: own.map(([, lane]) => lane),
      base: own.map(([, , start]) => start),
      x: own.map(([, , start, end]) => end - start),
      hovertext: own.map(([, lane, start, end]) => `${text(lanes[lane])}: ${text(name)}, ${(end - start).toFixed(2)} s`),
      hoverinfo: "text",
      width: 0.44,
      marker: { color: data.colours[index % data.colours.length], pattern: pattern(index) },
    };
  });
  const size = Math.max(3, Math.min(8, laneHeight / 3));
  const marks = (name, isKind, offset, marker) => {
    const own = messages.filter(([, , isSent, , , type]) => isKind(isSent, type === "refusal" || type === "failure"));
    return {
      name,
      x: own.map(([seconds]) => seconds),
      y: own.map(([, lane]) => lane + offset),
      hovertext: own.map(
        ([seconds, , , sender, to, type, step, count]) =>
          text(`${type} from ${sender} to ${to}`) + `<br>step ${text(step)}, at ${seconds} s` + (count > 1 ? `, sent ${count} times` : ""),
      ),
      hoverinfo: "text",
      mode: "markers",
      marker: { size, ...marker },
    };
  };
  return {
    traces: [
      ...turns,
      marks("received", (isSent, isProblem) => !isSent && !isProblem, -0.32, { symbol: "triangle-down", color: GREY }),
      marks("sent", (isSent, isProblem) => isSent && !isProblem, 0.32, { symbol: "triangle-up", color: INK }),
      marks("refusal or failure", (_, isProblem) => isProblem, 0, { symbol: "x", color: RED, size: 10 }),
    ],
    height: 150 + laneHeight * lanes.length,
    layout: {
      barmode: "overlay",
      xaxis: axis("Time since the start (s)"),
      yaxis: namedAxis("", lanes, { range: [lanes.length - 0.4, -0.6], letters: 20, showgrid: true }),
    },
  };
};
