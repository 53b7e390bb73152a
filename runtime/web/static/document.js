// Draws the plots of a document. Series differ in dash and marker as well as in colour.

import { CONFIG, band, colour, layout, onThemeChange, plain, unpack } from "./plotting.js";

const COLOURS = ["#3b7dc4", "#d9822b", "#2f9e77", "#b363ad", "#8a8f98", "#c4553b"];
const DASHES = ["solid", "longdash", "dashdot", "longdashdot", "dot", "solid"];
const SYMBOLS = ["circle", "square", "diamond", "cross", "triangle-up", "x"];
const plots = JSON.parse(document.getElementById("data").textContent);

function traces(series, index) {
  const k = index % COLOURS.length;
  const x = unpack(series.x);
  const dashed = series.style === "dashed";
  const curve = {
    x,
    y: unpack(series.y),
    name: plain(series.name),
    legendgroup: String(index),
    mode: series.style === "dots" ? "markers" : "lines",
    line: { color: dashed ? colour("text") : COLOURS[k], width: 1.5, dash: dashed ? "dash" : DASHES[k] },
    marker: { color: COLOURS[k], size: 4, symbol: SYMBOLS[k] },
  };
  if (!series.low || !series.high) return [curve];
  const area = band(x, unpack(series.low), unpack(series.high), `${COLOURS[k]}30`);
  return [{ ...area, legendgroup: String(index) }, curve];
}

function draw() {
  document.querySelectorAll(".plot").forEach((node, i) => {
    const axis = (text) => ({ title: { text: plain(text) }, automargin: true });
    const frame = layout({
      xaxis: axis(plots[i].x),
      yaxis: axis(plots[i].y),
      margin: { l: 60, r: 12, t: 28, b: 44 },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    });
    Plotly.react(node, plots[i].series.flatMap(traces), frame, { ...CONFIG, doubleClick: "reset" });
  });
}

draw();
onThemeChange(draw);
