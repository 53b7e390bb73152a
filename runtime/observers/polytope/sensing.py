"""Turns a step's readings into faces on the set at the step's own time."""

import numpy as np

from rigsense.numerics.affine import evaluate, middle, scatter
from rigsense.numerics.jit import inner
from rigsense.numerics.records import EPS, Record
from rigsense.observers.polytope import regression
from rigsense.observers.polytope.faces import run_means, vacate
from rigsense.observers.polytope.history import Log, first_from, is_entered, load_signals
from rigsense.observers.polytope.layout import (
    COUNT,
    FIRST_SENSOR,
    HIGH,
    LEVEL,
    LOW,
    MARGIN,
    MAX_EXCLUDED,
    NORMAL,
    NOTES,
    OFFSET,
    REGRESSING,
    SERIAL,
    STRIDE,
)
from rigsense.observers.polytope.linearise import move_box, next_flow


@inner
def _forget(p: Record, w: Record, j: int) -> None:
    for k in range(p.size):
        w.map[j, k] = 0.0
    w.position[j], w.slack[j] = middle(p.low[j], p.high[j])
    w.flow.start_low[j], w.flow.start_high[j] = p.low[j], p.high[j]


@inner
def _compose(p: Record, w: Record) -> None:
    """Takes z = position + map (z0 - centre) +- slack through the flow."""
    flow, n = w.flow, p.size
    for j in range(n):
        size = abs(w.position[j]) + abs(flow.centre[j]) + w.slack[j]
        for k in range(n):
            size += abs(w.map[j, k]) * w.radius[k]
            w.square[j, k] = w.map[j, k]
        w.vector[j], w.total[j] = w.position[j] - flow.centre[j], w.slack[j] + EPS * size
    for i in range(n):
        w.slack[i] = w.total[i] + flow.reach[i]
        if i < p.states:
            w.position[i], w.slack[i] = flow.image[i], flow.reach[i]
            for k in range(n):
                w.map[i, k] = 0.0
            for j in range(n):
                entry = flow.matrix[i, j]
                w.position[i] += entry * w.vector[j]
                w.slack[i] += abs(entry) * w.total[j]
                for k in range(n):
                    w.map[i, k] += entry * w.square[j, k]


@inner
def _smear(p: Record, w: Record, dt: float) -> None:
    """Adds how far each coordinate can move within the flow, for a reading taken at any time in it."""
    flow = w.flow
    for j in range(p.size):
        down = up = p.drift[j] * dt
        if j < p.states:
            down, up = down - w.forms.low[p.rate[j]] * dt, up + w.forms.high[p.rate[j]] * dt
        low, high = max(flow.tube_low[j], p.low[j]), min(flow.tube_high[j], p.high[j])
        down = max(min(down, flow.start_high[j] - low), 0.0)
        up = max(min(up, high - flow.start_low[j]), 0.0)
        w.position[j] += (up - down) / 2
        w.slack[j] += (up + down) / 2 + EPS * (abs(w.position[j]) + up + down)
        w.hull[LOW, j], w.hull[HIGH, j] = min(w.hull[LOW, j], low), max(w.hull[HIGH, j], high)


@inner
def _look_ahead(p: Record, w: Record, log: Log, poly: np.ndarray, times: tuple[int, int, int]) -> None:
    """Writes z at any time from `start` to `end` as an affine map of z now, and finds a box for it."""
    flow = w.flow
    time, start, end = times
    for j in range(p.size):
        flow.start_low[j], flow.start_high[j] = poly[LOW, j], poly[HIGH, j]
        w.hull[LOW, j], w.hull[HIGH, j] = poly[LOW, j], poly[HIGH, j]
        w.centre[j], w.radius[j] = middle(poly[LOW, j], poly[HIGH, j])
        w.position[j], w.slack[j] = w.centre[j], 0.0
        for k in range(p.size):
            w.map[j, k] = j == k
    while time < end:
        reached = next_flow(p, w, log, time, start if time < start else end)
        if time < start:
            _compose(p, w)
        else:
            _smear(p, w, (reached - time) * 1e-9)
        move_box(p, w)
        for j in range(p.size):
            if w.free[j] or (p.renewed_by[j] >= 0 and is_entered(log, p.renewed_by[j], time, reached)):
                _forget(p, w, j)
                w.hull[LOW, j], w.hull[HIGH, j] = p.low[j], p.high[j]
            elif time < start:
                w.hull[LOW, j], w.hull[HIGH, j] = flow.start_low[j], flow.start_high[j]
        time = reached


@inner
def _add_reading(p: Record, w: Record, poly: np.ndarray, sensor: int, entry: Record) -> None:
    """Adds the two faces of |reading - level - vector.z| <= noise + error."""
    forms, node, channel = w.forms, p.measure[sensor], p.inputs + sensor
    for j in range(p.size):
        forms.box_low[j], forms.box_high[j] = w.hull[LOW, j], w.hull[HIGH, j]
        w.vector[j] = 0.0
    evaluate(p.tape, FIRST_SENSOR + sensor, forms)
    level, error = forms.centre[node], scatter(p.tape, FIRST_SENSOR + sensor, forms, node)
    size = abs(level) + abs(entry.value)
    for i in range(p.size):
        slope = forms.slope[node, i]
        if slope != 0.0:
            level += slope * (w.position[i] - forms.box_centre[i])
            error += abs(slope) * w.slack[i]
            size += abs(slope) * (abs(w.position[i]) + abs(forms.box_centre[i]))
            for j in range(p.size):
                part = slope * w.map[i, j]
                w.vector[j] += part
                level -= part * w.centre[j]
                size += abs(part) * (abs(w.centre[j]) + w.radius[j])
    error += p.noise[channel] + p.relative[channel] * abs(entry.value)
    error += EPS * (size + error)
    for side in range(2):
        sign = 1.0 - 2.0 * side
        face = vacate(p, poly, (2 * sensor + side) * p.side)
        for j in range(p.size):
            poly[NORMAL + STRIDE * j, face] = sign * w.vector[j]
        poly[OFFSET, face], poly[MARGIN, face] = sign * (entry.value - level) + error, p.gaussian[sensor]
        poly[LEVEL, face], poly[SERIAL, face] = 1.0, entry.serial
        if p.gaussian[sensor]:
            run_means(p, poly, (2 * sensor + side) * p.side, face)
    if poly[NOTES, REGRESSING] and error < 1e100:
        regression.update(p, w, poly, error + p.gaussian[sensor])


@inner
def _is_excluded(track: Record, sensor: int, serial: int) -> bool:
    for i in range(min(track.excluded, MAX_EXCLUDED)):
        if track.exclusions[i, 1] == serial and track.exclusions[i, 0] == sensor:
            return True
    return False


@inner
def sense(p: Record, w: Record, track: Record, log: Log, poly: np.ndarray) -> None:
    """Adds the faces of the readings that start within the track's step."""
    entries, counts = log
    now, start, end = track.step * p.step, -1, -1
    for sensor in range(p.sensors):
        channel = p.inputs + sensor
        for at in range(first_from(log, channel, now), 0 if p.ignored[sensor] else counts[channel, COUNT]):
            entry = entries[channel, at]
            if entry.start >= now + p.step:
                break
            if _is_excluded(track, sensor, entry.serial):
                continue
            if entry.start != start or entry.end != end:
                start, end = entry.start, entry.end
                _look_ahead(p, w, log, poly, (now, start, end))
                load_signals(p, w, log, start, end)
            _add_reading(p, w, poly, sensor, entry)
