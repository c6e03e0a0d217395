"use strict";
// What all charts share. A script adds functions to `kinds`: each takes a plot's arguments and the
// reader's choices, and returns { traces, layout, height, title, onClick }, or { title, instead }
// with a sentence to show in its place, or null to hide it.

const data = JSON.parse(document.getElementById("data").textContent);
const kinds = {};
const choices = {};
const choicesUsed = new Map();

const [BLUE, ORANGE, GREEN, PINK, SKY, RED, GREY] = data.colours;
const INK = "#1b2733";
const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "cross", "triangle-down", "star"];

// Plotly reads tags in its labels. A name goes through this, and never into a hover template.
function text(name) {
  return String(name).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function shortened(name, most) {
  const letters = [...name];
  if (letters.length <= most) return name;
  // In "branch 3012 (North)" the id stays whole, since a part of it would be another branch's.
  const head = /^\w+ \d+ \(/.test(name) ? most - 1 : Math.floor(most / 2);
  return [...letters.slice(0, head), "…", ...letters.slice(letters.length - (most - 1 - head))].join("");
}

// Keeps bars apart in black and white.
function pattern(index) {
  const shape = ["", "/", ".", "\\", "x", "-", "|"][index % 7];
  return { shape, fillmode: "overlay", fgcolor: "white", fgopacity: 0.55, size: 6, solidity: 0.2 };
}

function axis(title, more) {
  return {
    title: { text: text(title), standoff: 8 },
    automargin: true,
    ticklabelstandoff: 3,
    gridcolor: "#e8ecf0",
    zerolinecolor: "#aab4be",
    exponentformat: "none",
    separatethousands: true,
    ...more,
  };
}

// Names at the positions 0, 1, 2 and so on, so that equal names stay apart and "7" is no number.
function namedAxis(title, names, { most = 40, letters = 28, ...more } = {}) {
  const every = Math.ceil(names.length / most);
  const tickvals = names.map((_, position) => position).filter((position) => position % every === 0);
  const ticktext = tickvals.map((position) => text(shortened(names[position], letters)));
  const range = [-0.5, names.length - 0.5];
  return axis(title, { tickvals, ticktext, range, showgrid: false, zeroline: false, ...more });
}

function draw(area) {
  const used = new Set();
  const watched = new Proxy(choices, { get: (all, name) => (used.add(name), all[name]) });
  const frame = area.closest("figure");
  frame.hidden = area.hidden = false;
  const chart = kinds[area.dataset.kind](JSON.parse(area.dataset.arguments), watched, area);
  choicesUsed.set(area, used);
  frame.hidden = !chart;
  if (chart?.title) frame.querySelector("figcaption").textContent = chart.title;
  frame.querySelector(".note").textContent = chart?.instead ?? "";
  area.hidden = !chart?.traces;
  if (area.hidden) return;
  const layout = {
    width: area.clientWidth,
    height: chart.height ?? 290,
    margin: { l: 56, r: 12, t: 28, b: 44 },
    font: { family: getComputedStyle(area).fontFamily, size: 12, color: INK },
    colorway: data.colours,
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal", font: { size: 11 } },
    hoverlabel: { namelength: -1 },
    modebar: { orientation: "v" },
    ...chart.layout,
  };
  const config = { displaylogo: false, showTips: false, modeBarButtons: [["toImage", "resetScale2d"]] };
  const drawn = Plotly.react(area, chart.traces, layout, config);
  area.removeAllListeners("plotly_click");
  if (chart.onClick) area.on("plotly_click", (event) => chart.onClick(event.points[0]));
  return drawn;
}

function choose(changes) {
  Object.assign(choices, changes);
  for (const list of document.querySelectorAll("select")) list.value = choices[list.dataset.choice];
  for (const [area, used] of choicesUsed) {
    if (Object.keys(changes).some((name) => used.has(name))) draw(area);
  }
}

async function start() {
  for (const list of document.querySelectorAll("select")) {
    choices[list.dataset.choice] = Number(list.value);
    list.addEventListener("change", () => choose({ [list.dataset.choice]: Number(list.value) }));
  }
  const areas = [...document.querySelectorAll(".plot")];
  const main = document.querySelector("main");
  let drawnWidth = main.clientWidth;
  const fit = () => {
    if (main.clientWidth === drawnWidth) return;
    drawnWidth = main.clientWidth;
    for (const area of areas) {
      Plotly.purge(area);
      draw(area);
    }
  };
  let timer;
  addEventListener("resize", () => {
    clearTimeout(timer);
    timer = setTimeout(fit, 150);
  });

  // A browser lays out the paper without running scripts, so the charts take its width beforehand.
  addEventListener("beforeprint", () => {
    document.body.classList.add("paper");
    fit();
  });
  addEventListener("afterprint", () => {
    document.body.classList.remove("paper");
    fit();
  });

  // With pauses, so that the answer can be read while the rest is drawn.
  for (const [count, area] of areas.entries()) {
    await draw(area);
    if (count % 8 === 2) await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.drawn = "all";
}
