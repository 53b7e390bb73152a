// The live page of one rig.

import { SIGNS, banner } from "./banner.js";
import { button, byId, fill, make, setText } from "./dom.js";
import { follow, get } from "./link.js";
import { setUpPanels, showPanels } from "./panels.js";
import { unpackTrend } from "./trend.js";
import { Trends } from "./trends.js";

const FIRST_SPAN_STEPS = 1200;
const TREND_PATIENCE_MS = 30000;
let meta, trends, drawnAt;

async function loadTrend(first, end, points) {
  drawnAt = Date.now();
  const url = `trend?${new URLSearchParams({ first, end, points })}`;
  return get(url, TREND_PATIENCE_MS).then(unpackTrend, () => null);
}

function setUp(clock) {
  setText(byId("name"), meta.name);
  setText(byId("promise"), meta.promise);
  byId("all-rigs").hidden = !meta.others;
  byId("truth-key").hidden = !meta.faults.length;
  setUpPanels(meta);
  trends = new Trends(byId("trends"), meta.charts, clock, loadTrend, { span: FIRST_SPAN_STEPS, following: true });
  const hold = button("Hold", () => trends.show(trends.range[1] - trends.span, trends.range[1], !trends.following));
  const download = make("a", { className: "button", download: "" }, "Download CSV");
  download.href = "csv";
  download.onclick = () => {
    const [first, end] = trends.range;
    download.href = `csv?${new URLSearchParams({ first, end })}`;
    download.download = `${meta.name}-steps-${first}-${end}.csv`;
  };
  trends.buttons.append(hold, download);
  trends.onmove = () => {
    setText(hold, trends.following ? "Hold" : "Back to now");
    hold.classList.toggle("held", !trends.following);
  };
}

follow("state", async (state) => {
  if (meta && meta.server !== state.server) return location.reload();
  if (!meta) {
    meta = await get("meta");
    setUp(state.clock);
  }
  const { level, headline } = state.summary;
  document.title = `${SIGNS[level]} ${headline} · ${meta.name}`;
  document.body.classList.toggle("stopped", state.stopped);
  fill(byId("summary"), [state.summary], banner);
  showPanels(state);
  trends.clock = state.clock;
  trends.showFigures(state.figures);
  // The charts move by a thousandth of their span at least, and are drawn less often on a slow or busy computer.
  const interval = Math.max(900, trends.span * state.clock.step, 10 * trends.drawMs);
  if (!trends.drawn || (trends.following && !document.hidden && Date.now() - drawnAt > interval)) trends.refresh();
});
