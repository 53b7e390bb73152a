"""Faces along the directions in which a Kalman filter finds the set thin.

They stand in for carried faces where those blow up: on stiff models, and around hidden states. The
covariance only chooses the directions, so it cannot make a bound wrong.
"""

import math

import numpy as np

from rigsense.numerics.jit import inner
from rigsense.numerics.records import EPS, Record
from rigsense.observers.polytope.bounds import prepare, support
from rigsense.observers.polytope.layout import (
    COVARIANCE,
    HIGH,
    LOW,
    NORMAL,
    NOTES,
    OFFSET,
    REGRESSING,
    STRIDE,
)


@inner
def switch(p: Record, poly: np.ndarray, wanted: bool) -> None:
    """Starts the covariance from the box, or drops the faces, when the need for them changes."""
    if wanted != (poly[NOTES, REGRESSING] > 0):
        poly[NOTES, REGRESSING] = wanted
        for i in range(p.size):
            for j in range(p.size):
                poly[COVARIANCE + STRIDE * i, j] = (poly[HIGH, i] - poly[LOW, i]) ** 2 / 4 * (i == j)
        for face in range(2 * p.sensors * p.side, p.faces):
            poly[OFFSET, face] = math.inf


@inner
def update(p: Record, w: Record, poly: np.ndarray, noise: float) -> None:
    """P -= P h h' P / (h' P h + noise^2), for a reading along h = `w.vector`."""
    variance = noise * noise + 1e-300
    for i in range(p.size):
        total = 0.0
        for j in range(p.size):
            total += poly[COVARIANCE + STRIDE * i, j] * w.vector[j]
        w.total[i] = total
        variance += total * w.vector[i]
    for i in range(p.size):
        for j in range(p.size):
            poly[COVARIANCE + STRIDE * i, j] -= w.total[i] * w.total[j] / variance


@inner
def _predict(p: Record, w: Record, poly: np.ndarray) -> None:
    """P = A P A' + cov(w), after capping each deviation at the box's width. Leaves a copy in `w.square`."""
    flow, n = w.flow, p.size
    for i in range(n):
        variance, width = poly[COVARIANCE + STRIDE * i, i], poly[HIGH, i] - poly[LOW, i]
        w.total[i] = (
            1.0 if 0 < variance <= width * width else width / math.sqrt(variance) if variance > 0 else 0.0
        )
    for i in range(n):
        for j in range(n):
            entry = poly[COVARIANCE + STRIDE * i, j] * w.total[i] * w.total[j]
            w.square[i, j] = entry if abs(entry) < math.inf else 0.0
    for _ in range(2):
        for i in range(n):
            for j in range(n):
                total = w.square[i, j]
                if i < p.states:
                    total = 0.0
                    for k in range(n):
                        total += flow.matrix[i, k] * w.square[k, j]
                poly[COVARIANCE + STRIDE * j, i] = total
        for i in range(n):
            for j in range(n):
                w.square[i, j] = poly[COVARIANCE + STRIDE * i, j]
    for i in range(n):
        w.square[i, i] += flow.pad[i] * flow.reach[i]
    for generator in range(flow.count):
        for i in range(n):
            entry = flow.generators[generator, i] * flow.nodes
            if entry != 0.0:
                for j in range(n):
                    w.square[i, j] += entry * flow.generators[generator, j]
    for i in range(n):
        for j in range(n):
            poly[COVARIANCE + STRIDE * i, j] = (w.square[i, j] + w.square[j, i]) / 2


@inner
def _decorrelate(n: int, w: Record) -> None:
    """w.map = U, unit upper triangular, such that U P U' is diagonal."""
    for i in range(n):
        for j in range(n):
            w.map[i, j] = i == j
    for k in range(n - 1, 0, -1):
        if w.square[k, k] > 1e-12 * w.flow.radius[k] ** 2:
            for i in range(k):
                factor = w.square[i, k] / w.square[k, k]
                for j in range(k):
                    w.square[i, j] -= factor * w.square[k, j]
                for j in range(k, n):
                    w.map[i, j] -= factor * w.map[k, j]


@inner
def _choose(p: Record, w: Record, count: int) -> None:
    """Mixes rows of U, each scaled to the same deviation, into the program's directions."""
    for d in range(count):
        i, k = p.rows[d, 0], p.rows[d, 1]
        tilt = p.tilt[d] * math.sqrt(w.square[i, i] / w.square[k, k])
        for j in range(p.size):
            w.directions[d, j] = w.map[i, j] + (tilt * w.map[k, j] if abs(tilt) < 1e100 else 0.0)


@inner
def aim(p: Record, w: Record, poly: np.ndarray) -> None:
    """Before the faces are carried: bounds (A' d).(z - c) over the old set, for each direction +-d."""
    flow, n = w.flow, p.size
    _predict(p, w, poly)
    _decorrelate(n, w)
    columns = p.faces - 2 * p.sensors * p.side
    _choose(p, w, columns // 2)
    prepare(p, w, poly)
    for column in range(columns):
        i, sign = column // 2, 1.0 - 2.0 * (column % 2)
        at = size = 0.0
        for j in range(n):
            total = w.directions[i, j] if j >= p.states else 0.0
            terms = abs(total)
            for k in range(p.states):
                total += w.directions[i, k] * flow.matrix[k, j]
                terms += abs(w.directions[i, k] * flow.matrix[k, j])
            w.vector[j] = sign * total
            at += sign * total * flow.centre[j]
            size += terms * (abs(flow.centre[j]) + flow.radius[j])
        most = support(p, w, poly, 2 * (n + p.quantities) + column)
        w.regression[column] = most - at + EPS * size if most > -math.inf else math.inf


@inner
def place(p: Record, w: Record, poly: np.ndarray) -> None:
    """Once the old faces are transported: puts the new ones in place of the last step's."""
    for column in range(p.faces - 2 * p.sensors * p.side):
        face = 2 * p.sensors * p.side + column
        poly[OFFSET, face] = w.regression[column]
        for j in range(p.size):
            poly[NORMAL + STRIDE * j, face] = (1.0 - 2.0 * (column % 2)) * w.directions[column // 2, j]
