// Times as people read them. A run with no `origin` (ms since 1970) has only the time since its start.

const SPACINGS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400];
const DAY = 86400;
const two = (n) => String(n).padStart(2, "0");
const day = (date) => `${date.getFullYear()}-${two(date.getMonth() + 1)}-${two(date.getDate())}`;
const timeOfDay = (date) => `${two(date.getHours())}:${two(date.getMinutes())}:${two(date.getSeconds())}`;

/** The local time of day, with the date unless it is today. */
export function moment(ms) {
  const date = new Date(ms);
  return day(date) === day(new Date()) ? timeOfDay(date) : `${day(date)} ${timeOfDay(date)}`;
}

export function duration(seconds) {
  if (seconds < 120) return `${+seconds.toPrecision(2)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 2 * DAY ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / DAY)} d`;
}

export function stepLabel(clock, step) {
  const seconds = step * clock.step;
  return clock.origin ? moment(clock.origin + seconds * 1000) : `${+seconds.toFixed(3)} s`;
}

/** At most `most` ticks at round times between two steps, as plotly takes them. */
export function ticks(clock, first, end, most) {
  const least = ((end - first) * clock.step) / most;
  const decade = 10 ** Math.floor(Math.log10(least));
  const spacing =
    clock.origin && least > 0.5
      ? (SPACINGS.find((s) => s >= least) ?? DAY * Math.ceil(least / DAY))
      : decade * [1, 2, 5, 10].find((m) => m * decade >= least);
  const offset = new Date(clock.origin + first * clock.step * 1000).getTimezoneOffset() * 60;
  const zero = clock.origin ? clock.origin / 1000 - offset : 0;
  const axis = { tickvals: [], ticktext: [] };
  for (let k = Math.ceil((zero + first * clock.step) / spacing); k * spacing <= zero + end * clock.step; k++) {
    const step = (k * spacing - zero) / clock.step;
    axis.tickvals.push(step);
    axis.ticktext.push(clock.origin ? tickText(clock, step, spacing) : stepLabel(clock, step));
  }
  return axis;
}

function tickText(clock, step, spacing) {
  const date = new Date(Math.round(clock.origin + step * clock.step * 1000));
  const text = timeOfDay(date);
  if (spacing < 1) return `${text}.${String(date.getMilliseconds()).padStart(3, "0")}`;
  if (spacing >= DAY || (spacing >= 3600 && text === "00:00:00")) return day(date);
  return spacing < 60 ? text : text.slice(0, 5);
}
