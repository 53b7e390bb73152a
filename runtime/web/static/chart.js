// One quantity's chart: bounds as a band, the estimate as a line, readings as dots, limits and faults.

import { CONFIG, band, colour, layout, plain } from "./plotting.js";
import { stretches } from "./trend.js";

const TOUCH = matchMedia("(pointer: coarse)").matches; // there, a drag must scroll the page
const MOST_LABELS = 6;
const MOST_NOTES = 20;
const ABOVE = { y: 1, yref: "paper", xanchor: "left", yanchor: "bottom", borderpad: 0, showarrow: false };
const digits = (number) => number.toFixed(Math.abs(number) < 1e-3 ? 30 : 12);

/** `view` has the span's `first` and `end`, its `ticks`, `times` as text, and the `top` chart, which has the notes. */
export function drawChart(node, chart, trend, view) {
  const readings = chart.channels.flatMap((c) => [trend.reading_min[c], trend.reading_max[c]]);
  const within = ({ step }) => step >= view.first && step <= view.end;
  const entries = trend.entries.filter((entry) => within(entry) && chart.channels.includes(entry.channel));
  const range = valueRange(chart, trend, [...readings, entries.map((entry) => entry.value)]);
  const [faults, idle] = trend.flags.map((flag) => stretches(trend.step, flag));
  const limits = chart.limits.filter((limit) => limit.value >= range[0] && limit.value <= range[1]);
  const frame = layout({
    margin: { l: 52, r: 8, t: 15, b: 20 },
    showlegend: false,
    hovermode: "x",
    dragmode: TOUCH ? false : "zoom",
    xaxis: { type: "linear", range: [view.first, view.end], ...view.ticks, tickangle: 0, hoverformat: " " },
    yaxis: { range, fixedrange: true, nticks: 5 },
    shapes: [
      ...shade(idle, "idle-wash"),
      ...shade(faults, "fault-wash"),
      ...dots(trend.step, readings),
      ...limits.map(limitLine),
    ],
    annotations: [
      ...labels(faults, "fault", "fault", view),
      ...labels(idle, "idle", "muted", view),
      ...trend.notes.filter((note) => view.top === node && within(note)).slice(-MOST_NOTES).map(noteLabel),
    ],
  });
  return Plotly.react(node, [...traces(chart, trend, view), entryMarkers(entries)], frame, CONFIG);
}

function traces({ quantity: q, channels, unit }, trend, view) {
  const x = trend.step;
  const hover = { text: view.times, hovertemplate: `%{text}: %{y:.5~g} ${plain(unit)}<extra></extra>` };
  if (q === null) {
    return [{ x, y: trend.reading_max[channels[0]], mode: "lines", opacity: 0, ...hover }];
  }
  const [least, greatest] = [trend.value_min[q], trend.value_max[q]];
  const middle = least.map((value, i) => (value + greatest[i]) / 2);
  const found = [
    band(x, trend.low[q], trend.high[q], colour("band")),
    band(x, least, greatest, colour("spread")),
    { x, y: middle, mode: "lines", line: { color: colour("line"), width: 1.1 }, ...hover },
  ];
  if (trend.truth) {
    const dashed = { color: colour("truth"), width: 1.6, dash: "5px,3px" };
    found.push({ x, y: trend.truth[q], mode: "lines", line: dashed, hoverinfo: "skip" });
  }
  return found;
}

/** Brief spells of very wide bounds, as at a start, run off the chart so that the rest stays legible. */
function valueRange({ quantity: q, limits }, trend, readings) {
  let values = readings.flatMap((column) => Array.from(column));
  if (q !== null) {
    const widths = trend.high[q].map((high, i) => high - trend.low[q][i]);
    const sorted = widths.filter(Number.isFinite).sort();
    const widest = Math.max(4 * sorted[Math.floor(0.6 * sorted.length)], widths.at(-1) || 0);
    widths.forEach((width, i) => width <= widest && values.push(trend.low[q][i], trend.high[q][i]));
    values.push(...(trend.truth?.[q] ?? []));
  }
  values = values.filter(Number.isFinite);
  if (!values.length) return [0, 1];
  let [low, high] = [Math.min(...values), Math.max(...values)];
  const span = high - low || Math.abs(high) / 100 || 1;
  for (const { value } of limits) {
    if (value > low - span && value < high + span) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  return [low - 0.1 * span, high + 0.1 * span];
}

/** All the dots as one path of round-capped strokes, which draws many times faster than markers do. */
function dots(step, columns) {
  const strokes = new Set();
  for (const column of columns) {
    column.forEach((y, i) => Number.isFinite(y) && strokes.add(`M${step[i]},${digits(y)}H${step[i]}`));
  }
  const line = { color: colour("dots"), width: 2.6 };
  return strokes.size ? [{ type: "path", path: [...strokes].join(""), layer: "between", line }] : [];
}

function shade(spans, wash) {
  const path = spans.map(([first, end]) => `M${first},0H${end}V1H${first}Z`).join("");
  const line = { color: colour(wash), width: 1 };
  return path ? [{ type: "path", path, yref: "paper", layer: "below", fillcolor: colour(wash), line }] : [];
}

function labels(spans, text, tone, view) {
  const placed = [];
  for (const [first] of spans) {
    if (!placed.length || first - placed.at(-1) > (view.end - view.first) / MOST_LABELS) placed.push(first);
  }
  return placed.map((x) => ({ ...ABOVE, text, x: Math.max(x, view.first), font: { color: colour(tone) } }));
}

function noteLabel({ step, text }) {
  const hovertext = plain(text).replace(/(.{40}\S*) /g, "$1<br>");
  return { text: "▾ note", hovertext, x: step, xshift: -4, ...ABOVE };
}

function entryMarkers(entries) {
  const marker = { symbol: "diamond", size: 8, color: colour("text") };
  const [x, y] = [entries.map((entry) => entry.step), entries.map((entry) => entry.value)];
  return { x, y, mode: "markers", marker, hovertemplate: "entered: %{y}<extra></extra>" };
}

function limitLine({ name, value }) {
  const label = { text: `${name} limit`, textposition: "start", font: { size: 10, color: colour("warning") } };
  const line = { color: colour("warning"), width: 1, dash: "dot" };
  return { type: "line", xref: "paper", x0: 0, x1: 1, y0: value, y1: value, line, label };
}
