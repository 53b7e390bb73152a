// The replay report: the charts of the live page, over a trend that is held in the file.

import { byId } from "./dom.js";
import { thin, unpackTrend } from "./trend.js";
import { Trends } from "./trends.js";

const { charts, clock, figures, trend } = JSON.parse(byId("data").textContent);
const whole = unpackTrend(trend);
const load = (first, end, points) => thin(whole, first, end, points);
const view = { span: clock.end - clock.first, following: false };
const trends = new Trends(byId("trends"), charts, { ...clock, utc: true }, load, view);
trends.showFigures(figures);
trends.refresh();
