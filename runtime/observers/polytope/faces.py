"""Kernels on the faces of one set, `poly`: adding, merging and carrying them."""

import math

import numpy as np

from rigsense.numerics.affine import middle
from rigsense.numerics.jit import inner
from rigsense.numerics.records import EPS, Record
from rigsense.observers.polytope.layout import (
    COVARIANCE,
    ESTIMATE,
    HIGH,
    LEVEL,
    LOW,
    MARGIN,
    NORMAL,
    OFFSET,
    SERIAL,
    STRIDE,
)


@inner
def _slack(p: Record, poly: np.ndarray, face: int) -> float:
    slack = poly[OFFSET, face] + poly[MARGIN, face]
    for j in range(p.size):
        slack -= poly[NORMAL + STRIDE * j, face] * poly[ESTIMATE, j]
    return slack if slack == slack else math.inf


@inner
def _can_average(poly: np.ndarray, one: int, other: int) -> bool:
    return (
        poly[MARGIN, one] > 0 and poly[MARGIN, other] > 0 and poly[OFFSET, one] + poly[OFFSET, other] < 1e100
    )


@inner
def _average(p: Record, poly: np.ndarray, one: int, other: int, share: float) -> None:
    """Mixes a share of `other` into `one`. Their Gaussian errors are independent, so these add as squares."""
    rest, size = 1 - share, abs(poly[OFFSET, one]) + abs(poly[OFFSET, other])
    for j in range(p.size):
        row = NORMAL + STRIDE * j
        size += (abs(poly[row, one]) + abs(poly[row, other])) * max(-poly[LOW, j], poly[HIGH, j])
        poly[row, one] = rest * poly[row, one] + share * poly[row, other]
    poly[OFFSET, one] = rest * poly[OFFSET, one] + share * poly[OFFSET, other] + EPS * size
    poly[MARGIN, one] = math.hypot(rest * poly[MARGIN, one], share * poly[MARGIN, other])


@inner
def run_means(p: Record, poly: np.ndarray, first: int, face: int) -> None:
    """Takes a new face into the running means of its side, which forget at 1/4, 1/8, ... a reading.

    The faces by age lag behind. These are always up to date, so they show a fault sooner.
    """
    share = 0.25
    for mean in range(first + p.ladder, first + p.side):
        if _can_average(poly, mean, face):
            _average(p, poly, mean, face, share)
        else:
            for j in range(p.size):
                poly[NORMAL + STRIDE * j, mean] = poly[NORMAL + STRIDE * j, face]
            poly[OFFSET, mean], poly[MARGIN, mean] = poly[OFFSET, face], poly[MARGIN, face]
        poly[SERIAL, mean] = poly[SERIAL, face]
        share /= 2


@inner
def _merge(p: Record, poly: np.ndarray, one: int, other: int, top: bool) -> int:
    """Makes one face of two, a level up, and returns the column that is left empty.

    Gaussian faces are averaged, but at the top level the older goes. Otherwise the one with less slack stays.
    """
    if _can_average(poly, one, other):
        if poly[SERIAL, one] < poly[SERIAL, other]:
            one, other = other, one
        if not top:
            _average(p, poly, one, other, 0.5)
    elif _slack(p, poly, other) < _slack(p, poly, one):
        one, other = other, one
    poly[LEVEL, one] += not top
    poly[LEVEL, other], poly[OFFSET, other] = 0.0, math.inf
    return other


@inner
def vacate(p: Record, poly: np.ndarray, first: int) -> int:
    """Empties a column for a new face, among the `p.ladder` from `first`. A level keeps two at most."""
    levels, full, empty = p.ladder // 2, 0, first
    while full < levels:
        count = 0
        for face in range(first, first + p.ladder):
            count += poly[LEVEL, face] == full + 1
        if count < 2:
            break
        full += 1
    while not full and poly[LEVEL, empty]:
        empty += 1
    for level in range(full, 0, -1):
        one = first
        while poly[LEVEL, one] != level:
            one += 1
        other = one + 1
        while poly[LEVEL, other] != level:
            other += 1
        empty = _merge(p, poly, one, other, level == levels)
    return empty


@inner
def release(p: Record, poly: np.ndarray, j: int) -> None:
    """Forgets coordinate j: each face gives up what the box allowed it, and the box opens to the range."""
    row, low, high = NORMAL + STRIDE * j, poly[LOW, j], poly[HIGH, j]
    for face in range(p.faces):
        least = min(poly[row, face] * low, poly[row, face] * high)
        poly[OFFSET, face] += EPS * (abs(least) + abs(poly[OFFSET, face])) - least
        poly[row, face] = 0.0
    poly[LOW, j], poly[HIGH, j] = p.low[j], p.high[j]
    for k in range(p.size):
        poly[COVARIANCE + STRIDE * j, k] = poly[COVARIANCE + STRIDE * k, j] = 0.0
    poly[COVARIANCE + STRIDE * j, j] = middle(p.low[j], p.high[j])[1] ** 2


@inner
def _invert(w: Record) -> None:
    """w.inverse = the state rows of inv(A), by Gauss and Jordan. It need not be accurate."""
    flow, n, states = w.flow, w.flow.size, w.flow.states
    for i in range(states):
        for j in range(n):
            w.square[i, j] = flow.matrix[i, j]
            w.inverse[i, j] = -flow.matrix[i, j] if j >= states else 1.0 if i == j else 0.0
    for k in range(states):
        best = k
        for i in range(k + 1, states):
            if abs(w.square[i, k]) / flow.weight[i] > abs(w.square[best, k]) / flow.weight[best]:
                best = i
        scale = 1.0 / w.square[best, k]
        for j in range(n):
            w.square[best, j], w.square[k, j] = w.square[k, j], w.square[best, j] * scale
            w.inverse[best, j], w.inverse[k, j] = w.inverse[k, j], w.inverse[best, j] * scale
        for i in range(states):
            factor = w.square[i, k]
            if i != k and factor != 0.0:
                for j in range(n):
                    w.square[i, j] -= factor * w.square[k, j]
                    w.inverse[i, j] -= factor * w.inverse[k, j]


@inner
def _residual(w: Record, i: int) -> float:
    """Row i of |inv(A) A - I| r, and rounding: what a unit of normal pays for the inexact inverse."""
    flow = w.flow
    total = EPS * (abs(flow.centre[i]) + flow.radius[i])
    if i < flow.states:
        for j in range(flow.size):
            entry = (w.inverse[i, j] if j >= flow.states else 0.0) - (i == j)
            size = abs(entry)
            for k in range(flow.states):
                entry += w.inverse[i, k] * flow.matrix[k, j]
                size += abs(w.inverse[i, k] * flow.matrix[k, j])
            total += (abs(entry) + EPS * size) * flow.radius[j]
    return total


@inner
def transport(w: Record, poly: np.ndarray, faces: int) -> None:
    """The first half of carrying faces: a+ = inv(A)' a, b = b - a.c + |A' a+ - a|.r."""
    flow = w.flow
    _invert(w)
    for j in range(flow.size):
        row, centre, residual = NORMAL + STRIDE * j, flow.centre[j], _residual(w, j)
        for face in range(faces):
            poly[OFFSET, face] += abs(poly[row, face]) * residual - poly[row, face] * centre
        if j < flow.states:
            for face in range(faces):
                w.carried[j, face], poly[row, face] = poly[row, face], 0.0
    for j in range(flow.size):
        row = NORMAL + STRIDE * j
        for i in range(flow.states):
            factor = w.inverse[i, j]
            if factor != 0.0:
                for face in range(faces):
                    poly[row, face] += factor * w.carried[i, face]


@inner
def pay(w: Record, poly: np.ndarray, faces: int) -> None:
    """The second half: b+ = b + a+.image + s(a+), where s is the most that the errors can add."""
    flow = w.flow
    for face in range(faces):
        poly[OFFSET, face] += EPS * abs(poly[OFFSET, face])
    for j in range(flow.size):
        row, image = NORMAL + STRIDE * j, flow.image[j]
        pad = flow.pad[j] + EPS * abs(image)
        for face in range(faces):
            poly[OFFSET, face] += poly[row, face] * image + abs(poly[row, face]) * pad
    for generator in range(flow.count):
        for face in range(faces):
            w.line[face] = 0.0
        for j in range(flow.size):
            row, entry = NORMAL + STRIDE * j, flow.generators[generator, j]
            if entry != 0.0:
                for face in range(faces):
                    w.line[face] += poly[row, face] * entry
        for face in range(faces):
            poly[OFFSET, face] += abs(w.line[face])
