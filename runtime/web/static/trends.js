// The stack of charts, with their shared time axis and the buttons that move it.

import { drawChart } from "./chart.js";
import { button, make, setText } from "./dom.js";
import { onThemeChange } from "./plotting.js";
import { duration, stepLabel, ticks } from "./time.js";

const FEWEST_STEPS = 10;

export class Trends {
  /**
   * `load(first, end, points)` gives the trend between two steps. `clock` has `step` (s), `origin` (ms), and the
   * run's `first` and `end` steps. While `following`, the view ends at the newest step.
   */
  constructor(root, charts, clock, load, { span, following }) {
    Object.assign(this, { charts, clock, load, span, following, end: clock.end, visible: new Set() });
    this.spanText = make("span", { className: "muted span" });
    this.buttons = make(
      "div",
      { className: "buttons", role: "group", ariaLabel: "Time axis" },
      button("‹", () => this.pan(-0.5), "Earlier"),
      button("›", () => this.pan(0.5), "Later"),
      button("−", () => this.zoom(2), "Zoom out"),
      button("+", () => this.zoom(0.5), "Zoom in"),
      button("All", () => this.showAll(), "Show all"),
    );
    this.rows = charts.map((chart) => chartRow(chart));
    root.append(make("div", { className: "toolbar" }, this.buttons, this.spanText), ...this.rows.map((r) => r.node));
    const watcher = new IntersectionObserver((changes) => this.#noteVisible(changes), { rootMargin: "300px" });
    this.rows.forEach((row) => watcher.observe(row.plot));
    onThemeChange(() => this.refresh());
    addEventListener("resize", () => this.refresh());
    addEventListener("beforeprint", () => this.#draw(this.rows.map((row) => row.plot)));
  }

  /** The steps in view. A young run fills the charts until it has grown to the span. */
  get range() {
    const end = this.following ? this.clock.end : this.end;
    const first = Math.floor(Math.max(end - this.span, this.clock.first));
    return [first, Math.ceil(Math.max(end, first + FEWEST_STEPS))];
  }

  show(first, end, following = false) {
    this.span = Math.max(end - first, FEWEST_STEPS);
    this.end = Math.min(Math.max(end, this.clock.first + this.span), this.clock.end);
    this.following = following;
    this.onmove?.();
    this.refresh();
  }

  showAll() {
    this.show(this.clock.first, this.clock.end, this.following);
  }

  pan(share) {
    const [first, end] = this.range;
    this.show(first + share * (end - first), end + share * (end - first));
  }

  zoom(factor) {
    const [first, end] = this.range;
    const pivot = this.following ? end : (first + end) / 2;
    this.show(pivot + factor * (first - pivot), pivot + factor * (end - pivot), this.following);
  }

  /** Loads and draws the span. Calls that come meanwhile are served by one more round. */
  async refresh() {
    this.wanted = true;
    if (this.busy) return;
    this.busy = true;
    try {
      while (this.wanted) {
        this.wanted = false;
        const [first, end] = this.range;
        const width = this.rows[0].plot.clientWidth || 600;
        const trend = await this.load(first, end, Math.round(width * 0.7));
        if (!trend) break;
        const times = Array.from(trend.step, (step) => stepLabel(this.clock, step));
        const axis = ticks(this.clock, first, end, width / 95);
        this.drawn = { trend, view: { first, end, times, ticks: axis, top: this.rows[0].plot } };
        setText(this.spanText, `${duration((end - first) * this.clock.step)} from ${stepLabel(this.clock, first)}`);
        const began = performance.now();
        this.#draw(this.visible);
        this.drawMs = performance.now() - began;
      }
    } finally {
      this.busy = false;
    }
  }

  #noteVisible(changes) {
    for (const { target, isIntersecting } of changes) this.visible[isIntersecting ? "add" : "delete"](target);
    this.#draw(changes.filter((change) => change.isIntersecting).map((change) => change.target));
  }

  #draw(plots) {
    if (!this.drawn) return;
    for (const plot of plots) {
      if (plot._dragging) continue;
      const fresh = !plot.on;
      const chart = this.charts[this.rows.findIndex((row) => row.plot === plot)];
      drawChart(plot, chart, this.drawn.trend, this.drawn.view);
      if (!fresh) continue;
      plot.on("plotly_relayout", (change) => {
        if ("xaxis.range[0]" in change) this.show(change["xaxis.range[0]"], change["xaxis.range[1]"]);
      });
      plot.on("plotly_doubleclick", () => this.showAll());
    }
  }

  /** Shows each chart's figures: `{value, bounds, mark}` as text. */
  showFigures(figures) {
    figures.forEach((figure, i) => {
      setText(this.rows[i].value, figure.value);
      setText(this.rows[i].bounds, figure.bounds);
      setText(this.rows[i].mark, figure.mark);
      this.rows[i].mark.classList.toggle("fault", figure.mark.startsWith("✕"));
    });
  }
}

function chartRow(chart) {
  const value = make("span", { className: "value" });
  const bounds = make("div", { className: "bounds" });
  const mark = make("div", { className: "mark" });
  const plot = make("div", { className: "chart", role: "img", ariaLabel: `Trend of ${chart.title}` });
  const figures = make(
    "div",
    { className: "figures" },
    make("h3", {}, chart.title, chart.title !== chart.name && make("span", { className: "muted" }, ` ${chart.name}`)),
    make("div", { className: "now" }, value, make("span", { className: "muted" }, ` ${chart.unit}`)),
    bounds,
    ...chart.limits.map((limit) => make("div", { className: "muted" }, `${limit.name} limit ${limit.value}`)),
    mark,
  );
  const node = make("div", { className: "quantity" }, figures, plot);
  node.dataset.name = chart.name;
  return { node, plot, value, bounds, mark };
}
