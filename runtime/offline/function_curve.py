"""Recovers the curve of an unknown that is a function of one state.

The unknown becomes a state l with l' = s x', where x is that state and the slope s a new unknown. A filter
that only let l wander would lag behind x, and draw a loop in place of a curve. A positive unknown is
followed as its logarithm.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rigsense.digits import interval, rounded
from rigsense.errors import InputError
from rigsense.model.expr import apply, var
from rigsense.model.system import Model, State, Unknown
from rigsense.model.units import quoted
from rigsense.observers.dynamics import substitute
from rigsense.observers.ekf import Ekf, Filters
from rigsense.observers.interface import HIGH, LOW, VALUE
from rigsense.observers.method import Frame
from rigsense.observers.stepper import Stepper
from rigsense.offline.options import LogOptions
from rigsense.offline.readings import Readings, read_log
from rigsense.rig.description import Rig
from rigsense.rig.observer_keys import EkfSettings, ObserverSettings

POINTS = 20
SLOPE = "its slope"  # no name in a rig file has a space
SUPPLENESS = (0.0, 10.0, 300.0, 1e4)  # the variance that s gains over a log, as a share of its first


@dataclass(frozen=True)
class Curve:
    """`points` are rows of (the state, the function's value, low, high). The band is statistical.

    `line` is (a, b) of a + b x through them. `arrhenius` is (a, b) of exp(a - b / x), if all are positive.
    """

    function: str
    of: str
    unit: str
    of_unit: str
    points: list[tuple[float, float, float, float]]
    line: tuple[float, float]
    arrhenius: tuple[float, float] | None
    notes: list[str]

    def as_json(self) -> dict[str, Any]:
        points = [dict(zip(("at", "value", "low", "high"), point, strict=True)) for point in self.points]
        return asdict(self) | {"points": points}

    def text(self) -> str:
        span = interval(self.points[0][0], self.points[-1][0], self.of_unit)
        rows = [(f"{self.of} {self.of_unit}", f"{self.function} {self.unit}", "low", "high")]
        rows += [(f"{at:.6g}", *rounded(*band)) for at, *band in self.points]
        lines = [f"{self.function} as a function of {self.of}, from {span}. The band is statistical.", ""]
        lines += ["  ".join(cell.ljust(14) for cell in row).rstrip() for row in rows]
        lines += ["", f"As a line: {self.function} = {self.line[0]:.6g} {self.line[1]:+.6g} * {self.of}"]
        if self.arrhenius:
            a, b = self.arrhenius
            lines.append(f"As Arrhenius' law: {self.function} = exp({a:.6g} {-b:+.6g} / {self.of})")
        return "\n".join([*lines, *self.notes])


class Trace(NamedTuple):
    """One pass over a log: `[step, VALUE | LOW | HIGH]` for each state and unknown, NaN while idle.

    `misfit` is the mean squared error of its forecasts of the readings, as a share of their variance.
    """

    estimates: dict[str, np.ndarray]
    misfit: float
    faults: int


def recover(rig: Rig, paths: Sequence[Path], options: LogOptions, name: str, of: str) -> Curve:
    """The unknown `name` against the state `of`, from the logs taken together."""
    unknown, state = _find(rig.model.unknowns, name, "--function"), _find(rig.model.states, of, "--of")
    logs = [read_log(rig, path, options) for path in paths]
    traces = [follow(log, rig.observer, unknown, state) for log in logs]
    points = _points(traces, name, of)
    at, value = np.array(points).T[:2]
    positive = min(at.min(), value.min()) > 0
    notes = [note for log in logs for note in log.notes[1:]]
    if faults := sum(trace.faults for trace in traces):
        notes.append(f"The readings did not fit the rig file {faults} times, so the curve may be biased.")
    if all(_slope_unsure(trace.estimates[SLOPE]) for trace in traces):
        notes.append(f"The logs hardly show how {name} moves with {of}. Vary {of} more, or for longer.")
    laws = _line(at, value), _line(-1 / at, np.log(value)) if positive else None
    return Curve(name, of, unknown.unit, state.unit, points, *laws, notes)


def follow(log: Readings, settings: ObserverSettings, unknown: Unknown, state: State) -> Trace:
    """The pass with the stiffest slope that a suppler one does not clearly beat at forecasting."""
    best = _pass(log, settings, unknown, state.name, SUPPLENESS[0])
    for suppleness in SUPPLENESS[1:]:
        other = _pass(log, settings, unknown, state.name, suppleness)
        if not other.misfit < 0.99 * best.misfit:
            break
        best = other
    return best


def _find(parts: Sequence[Any], name: str, option: str) -> Any:
    found = {part.name: part for part in parts}
    if name not in found:
        kind = "states" if option == "--of" else "unknowns"
        raise InputError(
            f"{option} {quoted(name)} is not one of the rig's {kind}: {', '.join(found) or 'none'}."
        )
    return found[name]


class _Scored(Ekf):
    """Notes how well each step's readings were foreseen."""

    def __init__(self, model: Model, periods: Sequence[int], settings: ObserverSettings) -> None:
        super().__init__(model, periods, settings)
        self.misfits: dict[float, float] = {}

    def advance(
        self, state: Filters, frame: Frame, noise: np.ndarray, *, tested: bool
    ) -> tuple[Filters, list[np.ndarray]]:
        state, misfits = super().advance(state, frame, noise, tested=tested)
        if misfits:
            self.misfits[frame.time] = float(np.mean(misfits))
        return state, misfits


def _pass(log: Readings, settings: ObserverSettings, unknown: Unknown, of: str, suppleness: float) -> Trace:
    name, positive = unknown.name, unknown.range[0] > 0
    scaled = math.log if positive else float
    low, high = map(scaled, unknown.range)
    guess = (low + high) / 2 if unknown.nominal is None else scaled(unknown.nominal)
    slope = 1.5 * (high - low) / np.ptp(next(each.range for each in log.model.states if each.name == of))
    seconds = log.steps * log.model.step
    deviation = settings.ekf.deviation.get(name, 0.0) / (math.exp(guess) if positive else 1.0)
    tuning = EkfSettings.model_construct(
        deviation=settings.ekf.deviation | {name: deviation or (high - low) / 3, SLOPE: slope},
        process_noise=settings.ekf.process_noise
        | {name: (0.007 * (high - low)) ** 2 / seconds, SLOPE: suppleness * slope**2 / seconds},
    )
    settings = settings.model_copy(update={"kind": "ekf", "ekf": tuning})
    level = State(name=name, range=(low, high), rate=var(SLOPE), initial=(guess, guess))
    model = _with_slope(log.model, level, of, 1e3 * slope, positive=positive)
    method = _Scored(model, log.periods, settings)
    observer, faults = Stepper(method, model, log.periods, settings), 0
    out = np.full((log.steps, len(model.quantities), 3), np.nan)
    for first, end in pairwise([0, *np.flatnonzero(np.diff(log.idle)) + 1, log.steps]):
        rows = log.rows[slice(*np.searchsorted(log.rows["step"], [first, end]))]
        if log.idle[first]:
            observer.skip(rows, int(end - first))
        else:
            faults += sum(finding.kind == "fault" for finding in observer.advance(rows, out[first:end]))
    estimates = {quantity.name: out[:, i] for i, quantity in enumerate(model.quantities)}
    estimates[name] = np.exp(estimates[name]) if positive else estimates[name]
    settled = list(method.misfits.values())[len(method.misfits) // 10 :]
    return Trace(estimates, float(np.mean(settled)) if settled else math.inf, faults)


def _with_slope(model: Model, level: State, of: str, steepest: float, *, positive: bool) -> Model:
    """The model with `level` in place of the unknown of that name, and moving with the state `of`."""
    value = {level.name: apply("exp", var(level.name))} if positive else {}
    states = [replace(state, rate=substitute(state.rate, value)) for state in model.states]
    motion = next(state.rate for state in states if state.name == of)
    unknowns = [unknown for unknown in model.unknowns if unknown.name != level.name]
    return replace(
        model,
        states=(*states, replace(level, rate=apply("mul", level.rate, motion))),
        unknowns=(*unknowns, Unknown(name=SLOPE, range=(-steepest, steepest))),
        sensors=tuple(replace(each, measures=substitute(each.measures, value)) for each in model.sensors),
        derived=(),
    )


def _points(traces: Sequence[Trace], name: str, of: str) -> list[tuple[float, float, float, float]]:
    """The estimates, averaged over equal stretches of the state. Sure ones and late ones count most."""
    at = np.concatenate([trace.estimates[of][:, VALUE] for trace in traces])
    bands = np.concatenate([trace.estimates[name] for trace in traces])
    lateness = np.concatenate([np.linspace(0, 1, len(trace.estimates[of]) + 1)[1:] for trace in traces])
    known = np.isfinite(at) & (lateness > 0.1)
    if known.sum() < 2 * POINTS or not np.ptp(at[known]):
        raise InputError(f"The logs are too short, or {of} too still, to give a curve of {name}.")
    at, bands, lateness = at[known], bands[known], lateness[known]
    weights = lateness**4 / ((bands[:, HIGH] - bands[:, LOW]) ** 2 + 1e-200)
    stretch = np.minimum((at - at.min()) / np.ptp(at) * POINTS, POINTS - 1).astype(int)
    table = np.column_stack([at, bands])
    return [
        tuple(np.average(table[stretch == i], axis=0, weights=weights[stretch == i]).tolist())
        for i in np.unique(stretch)
    ]


def _slope_unsure(slope: np.ndarray) -> bool:
    known = slope[np.isfinite(slope[:, VALUE])]
    return bool((known[:, LOW] * known[:, HIGH] > 0).sum() <= 0.2 * len(known))


def _line(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    slope = float(((x - x.mean()) * y).sum() / ((x - x.mean()) ** 2).sum())
    return float(y.mean() - slope * x.mean()), slope
