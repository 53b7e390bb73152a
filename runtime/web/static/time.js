// Times as people read them. A run with no `origin` (ms since 1970) has only the time since its start.

const SPACINGS = [
  0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30,
  60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200,
];
const DAY = 86400;
const offset = (ms, utc) => (utc ? 0 : new Date(ms).getTimezoneOffset() * 60000);
const dayAndTime = (ms, utc) => new Date(Math.round(ms) - offset(ms, utc)).toISOString().split("T");

/** The time of day, with the date unless it is today. A report is read later and elsewhere, so it is in `utc`. */
export function moment(ms, utc = false) {
  const [day, time] = dayAndTime(ms, utc);
  return (utc || day !== dayAndTime(Date.now())[0] ? `${day} ` : "") + time.slice(0, 8);
}

export function duration(seconds) {
  if (seconds < 120) return `${+seconds.toPrecision(2)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 2 * DAY ? `${+(seconds / 3600).toFixed(1)} h` : `${+(seconds / DAY).toFixed(1)} days`;
}

export function stepLabel(clock, step) {
  const seconds = step * clock.step;
  return clock.origin ? moment(clock.origin + seconds * 1000, clock.utc) : `${+(seconds + clock.offset).toFixed(3)} s`;
}

/** At most `most` ticks at round times between two steps, as plotly takes them. */
export function ticks(clock, first, end, most) {
  const least = ((end - first) * clock.step) / most;
  const spacing = SPACINGS.find((seconds) => seconds >= least) ?? DAY * Math.ceil(least / DAY);
  const shift = offset(clock.origin + first * clock.step * 1000, clock.utc);
  const zero = clock.origin ? (clock.origin - shift) / 1000 : clock.offset;
  const axis = { tickvals: [], ticktext: [] };
  for (let k = Math.ceil((zero + first * clock.step) / spacing); k * spacing <= zero + end * clock.step; k++) {
    const step = (k * spacing - zero) / clock.step;
    axis.tickvals.push(step);
    axis.ticktext.push(clock.origin ? clockTick(clock, step, spacing) : elapsedTick(k * spacing, spacing));
  }
  return axis;
}

function clockTick(clock, step, spacing) {
  const [day, time] = dayAndTime(clock.origin + step * clock.step * 1000, clock.utc);
  if (spacing >= DAY || (spacing >= 3600 && time.startsWith("00:00"))) return day;
  return time.slice(0, spacing < 1 ? 12 : spacing < 60 ? 8 : 5);
}

function elapsedTick(seconds, spacing) {
  const [size, unit] = spacing >= 1800 ? [3600, "h"] : spacing >= 120 ? [60, "min"] : [1, "s"];
  return `${+(seconds / size).toFixed(3)} ${unit}`;
}
