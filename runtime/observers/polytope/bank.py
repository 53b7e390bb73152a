"""Splits a set whose linearisation is poor, and merges sets that have come to overlap.

The truth lies in at least one member of a bank, `bank[:members]`.
"""

import math

import numpy as np

from rigsense.numerics.jit import inner
from rigsense.numerics.records import EPS, Record
from rigsense.observers.polytope.bounds import prepare, support
from rigsense.observers.polytope.layout import (
    BEND,
    ESTIMATE,
    HIGH,
    LOW,
    MARGIN,
    NORMAL,
    NOTES,
    OFFSET,
    STRIDE,
)
from rigsense.observers.polytope.linearise import weigh_rates

CROOKED = 0.01  # a set is split only while its nonlinear error is above this share of the rest
LEAST_GAIN = 0.1  # and only if that lowers the error by this share
OVERLAP = 1.5  # a full bank merges a pair whose hull has under this many times the larger's volume


@inner
def copy_set(source: np.ndarray, target: np.ndarray) -> None:
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@inner
def _weigh_hull(p: Record, w: Record, one: np.ndarray, other: np.ndarray) -> None:
    for j in range(p.size):
        w.forms.box_low[j] = min(one[LOW, j], other[LOW, j])
        w.forms.box_high[j] = max(one[HIGH, j], other[HIGH, j])
    weigh_rates(p, w)


@inner
def _best_cut(p: Record, w: Record, poly: np.ndarray, burden: float) -> int:
    """The coordinate whose halving lowers the nonlinear error most, or -1."""
    best, best_gain = -1, 0.0
    for j in range(p.size):
        w.forms.box_low[j], w.forms.box_high[j] = poly[LOW, j], poly[HIGH, j]
    for j in range(p.size):
        low, high = poly[LOW, j], poly[HIGH, j]
        if p.split[j] and not p.free[j] and high > low:
            gain = burden
            for half in ((low, (low + high) / 2), ((low + high) / 2, high)):
                w.forms.box_low[j], w.forms.box_high[j] = half
                weigh_rates(p, w)
                gain -= w.burden / 2
            w.forms.box_low[j], w.forms.box_high[j] = low, high
            if gain * p.split[j] > max(best_gain, LEAST_GAIN * burden):
                best, best_gain = j, gain * p.split[j]
    return best


@inner
def _split(p: Record, w: Record, bank: np.ndarray, members: int) -> int:
    for m in range(members):
        _weigh_hull(p, w, bank[m], bank[m])
        w.burdens[m] = w.burden if w.bend > CROOKED else 0.0
    while members < p.members:
        worst = 0
        for m in range(members):
            worst = m if w.burdens[m] > w.burdens[worst] else worst
        if not w.burdens[worst] > 0:
            break
        j = _best_cut(p, w, bank[worst], w.burdens[worst])
        w.burdens[worst] = 0.0
        if j >= 0:
            copy_set(bank[worst], bank[members])
            bank[worst, HIGH, j] = bank[members, LOW, j] = (bank[worst, LOW, j] + bank[worst, HIGH, j]) / 2
            for m in (worst, members):
                bank[m, ESTIMATE, j] = (bank[m, LOW, j] + bank[m, HIGH, j]) / 2
                _weigh_hull(p, w, bank[m], bank[m])
                w.burdens[m] = w.burden if w.bend > CROOKED else 0.0
            members += 1
    return members


@inner
def _closest_pair(p: Record, bank: np.ndarray, members: int) -> tuple[int, int, float]:
    """The member that its hull with another enlarges least, that other, and the ratio of the volumes."""
    larger, smaller, least = 0, 1, math.inf
    for one in range(members):
        for other in range(members):
            ratio = math.inf if one == other else 1.0
            for j in range(p.size):
                hull = max(bank[one, HIGH, j], bank[other, HIGH, j]) - min(
                    bank[one, LOW, j], bank[other, LOW, j]
                )
                ratio *= (hull + 1e-100) / (bank[one, HIGH, j] - bank[one, LOW, j] + 1e-100)
                if ratio >= least:
                    break
            if ratio < least:
                larger, smaller, least = one, other, ratio
    return larger, smaller, least


@inner
def _absorb(p: Record, w: Record, poly: np.ndarray, other: np.ndarray) -> None:
    """Moves each face and side of `poly` out until it holds `other` too. Gaussian margins become hard."""
    prepare(p, w, other)
    for j in range(p.size):
        w.lp.memory[j] = 0
    for face in range(p.faces):
        offset = poly[OFFSET, face] + poly[MARGIN, face]
        corner = size = 0.0
        for j in range(p.size):
            w.vector[j] = poly[NORMAL + STRIDE * j, face]
            corner += w.vector[j] * w.centre[j] + abs(w.vector[j]) * w.radius[j]
            size += abs(w.vector[j]) * (abs(w.centre[j]) + w.radius[j])
        if not size < 1e100:
            offset = math.inf
        elif corner + EPS * size > offset:
            offset = max(offset, support(p, w, other, -1))
        poly[OFFSET, face], poly[MARGIN, face] = offset + EPS * abs(offset), 0.0
    for j in range(p.size):
        poly[LOW, j], poly[HIGH, j] = min(poly[LOW, j], other[LOW, j]), max(poly[HIGH, j], other[HIGH, j])


@inner
def rearrange(p: Record, w: Record, bank: np.ndarray, members: int) -> int:
    """Merges one pair at most, then splits while there is room. Returns the new number of members."""
    if members > 1:
        larger, smaller, ratio = _closest_pair(p, bank, members)
        _weigh_hull(p, w, bank[larger], bank[smaller])
        if w.bend < CROOKED / 2 or (members == p.members and ratio < OVERLAP):
            _absorb(p, w, bank[larger], bank[smaller])
            members -= 1
            copy_set(bank[members], bank[smaller])
    return _split(p, w, bank, members) if members < p.members else members


@inner
def is_settled(p: Record, bank: np.ndarray, members: int) -> bool:
    return members == 1 and (p.members == 1 or bank[0, NOTES, BEND] <= CROOKED)
