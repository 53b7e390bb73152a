"""Kernels that bound linear functions over one set, and with that tighten its box and fill in its results.

A set's basis rows have two columns for each coordinate, then each quantity, then each regression direction.
"""

import math

import numpy as np

from rigsense.numerics.affine import evaluate, middle, scatter
from rigsense.numerics.jit import inner
from rigsense.numerics.records import EPS, TINY, Record
from rigsense.numerics.simplex import maximise
from rigsense.observers import interface
from rigsense.observers.polytope.layout import (
    BASIS,
    ESTIMATE,
    HIGH,
    LOW,
    MARGIN,
    MAX_PROOF,
    NORMAL,
    OFFSET,
    QUANTITIES,
    SERIAL,
    STRIDE,
)

OUT_VALUE, OUT_LOW, OUT_HIGH = interface.VALUE, interface.LOW, interface.HIGH


@inner
def prepare(p: Record, w: Record, poly: np.ndarray) -> None:
    """Hands the solver the faces that cut the box, in coordinates where the box is the cube."""
    lp, faces = w.lp, p.faces
    for face in range(faces):
        w.norm[face] = TINY
        w.line[face] = poly[OFFSET, face] + poly[MARGIN, face] + EPS * abs(poly[OFFSET, face])
    for j in range(p.size):
        row = NORMAL + STRIDE * j
        centre, radius = w.centre[j], w.radius[j] = middle(poly[LOW, j], poly[HIGH, j])
        rounding = EPS * (abs(centre) + radius)
        for face in range(faces):
            w.norm[face] += abs(poly[row, face]) * radius
            w.line[face] += abs(poly[row, face]) * rounding - poly[row, face] * centre
    count = 0
    for face in range(faces):
        cuts = (w.line[face] < w.norm[face]) & (w.norm[face] < 1e150)
        lp.name[count], lp.place[face] = face, count if cuts else -1
        count += cuts
    for i in range(count):
        lp.excess[i] = 1.0 / w.norm[lp.name[i]]
        lp.offset[i] = max(w.line[lp.name[i]] * lp.excess[i], -1e12)
    for j in range(p.size):
        row, radius = NORMAL + STRIDE * j, w.radius[j]
        for i in range(count):
            lp.normal[j, i] = poly[row, lp.name[i]] * radius * lp.excess[i]
    lp.size, lp.faces = p.size, count


@inner
def support(p: Record, w: Record, poly: np.ndarray, column: int) -> float:
    """An upper bound on `w.vector`.z over the prepared set, or -inf if that is empty."""
    at = size = 0.0
    for j in range(p.size):
        w.lp.objective[j] = w.vector[j] * w.radius[j]
        at += w.vector[j] * w.centre[j]
        size += abs(w.vector[j]) * (abs(w.centre[j]) + w.radius[j])
        w.lp.memory[j] = int(poly[BASIS + STRIDE * j, column]) if column >= 0 else w.lp.memory[j]
    most = maximise(w.lp)
    for j in range(p.size if column >= 0 else 0):
        poly[BASIS + STRIDE * j, column] = w.lp.memory[j]
    return at + most + EPS * size


@inner
def note_proof(p: Record, w: Record, track: Record, poly: np.ndarray) -> None:
    """Adds the readings behind the solver's proof of emptiness to the track's witnesses."""
    lp = w.lp
    for i in range(p.size + 1):
        if lp.basis[i] >= 0 and lp.multiplier[i] > 1e-9 and track.proof < MAX_PROOF:
            face = lp.name[lp.basis[i]]
            if face < 2 * p.sensors * p.side:
                track.witnesses[track.proof, 0] = face // (2 * p.side)
                track.witnesses[track.proof, 1] = int(poly[SERIAL, face])
                track.clash[track.proof] = lp.excess[0] * w.norm[face] / lp.multiplier[i]
                track.proof += 1


@inner
def tighten(p: Record, w: Record, track: Record, poly: np.ndarray) -> bool:
    """Shrinks the box onto the set, and takes the mean of the vertices met as the estimate.

    Returns False if the set is empty.
    """
    prepare(p, w, poly)
    vertices = 0
    for j in range(p.size):
        w.total[j] = w.vector[j] = 0.0
    for j in range(p.size):
        if (track.step + j) % p.every[j] and track.step > track.origin:
            continue
        for side in range(2):
            w.vector[j] = 2.0 * side - 1.0
            most = support(p, w, poly, 2 * j + side)
            if most == -math.inf:
                note_proof(p, w, track, poly)
                return False
            if side:
                poly[HIGH, j] = min(poly[HIGH, j], most)
            else:
                poly[LOW, j] = max(poly[LOW, j], -most)
            vertices += 1
            for k in range(p.size):
                w.total[k] += w.lp.vertex[k]
        w.vector[j] = 0.0
        if poly[LOW, j] > poly[HIGH, j]:
            return False
    for j in range(p.size):
        mean = w.centre[j] + w.radius[j] * w.total[j] / vertices
        poly[ESTIMATE, j] = min(mean, poly[HIGH, j]) if mean > poly[LOW, j] else poly[LOW, j]
    return True


@inner
def _bound_node(p: Record, w: Record, poly: np.ndarray, q: int) -> tuple[float, float, float]:
    """The value and bounds of a quantity, from its affine form."""
    forms, node = w.forms, p.node[q]
    value, low, high = forms.centre[node], forms.low[node], forms.high[node]
    level, size, used = value, abs(value), 0
    for j in range(p.size):
        slope = w.vector[j] = forms.slope[node, j]
        level -= slope * forms.box_centre[j]
        size += abs(slope * forms.box_centre[j])
        value += slope * (poly[ESTIMATE, j] - forms.box_centre[j])
        used += slope != 0.0
    if used > 1:
        error = scatter(p.tape, QUANTITIES, forms, node) + EPS * size
        above = level + support(p, w, poly, 2 * (p.size + q)) + error
        for j in range(p.size):
            w.vector[j] = -w.vector[j]
        below = level - support(p, w, poly, 2 * (p.size + q) + 1) - error
        if max(low, below) <= min(high, above):
            low, high = max(low, below), min(high, above)
    return value, low, high


@inner
def report(p: Record, w: Record, poly: np.ndarray, out: np.ndarray) -> None:
    """Widens `out` to hold a set that was just tightened, and adds the set's estimate to its values."""
    forms, crooked = w.forms, w.open
    for j in range(p.size):
        forms.box_low[j], forms.box_high[j] = poly[LOW, j], poly[HIGH, j]
    evaluate(p.tape, QUANTITIES, forms)
    for q in range(p.quantities):
        j = p.coordinate[q]
        if j >= 0:
            w.values[q], low, high = poly[ESTIMATE, j], poly[LOW, j], poly[HIGH, j]
        else:
            w.values[q], low, high = _bound_node(p, w, poly, q)
            crooked |= forms.bend[p.node[q]] > 0
        out[q, OUT_LOW], out[q, OUT_HIGH] = min(out[q, OUT_LOW], low), max(out[q, OUT_HIGH], high)
    if crooked:  # the form's centre is a poor guess, so evaluate at the estimate itself
        for j in range(p.size):
            forms.box_low[j] = forms.box_high[j] = poly[ESTIMATE, j]
        for i in range(p.inputs + 1 + p.size - p.states):
            forms.signal_low[i] = forms.signal_high[i] = w.guess[i]
        evaluate(p.tape, QUANTITIES, forms)
    for q in range(p.quantities):
        out[q, OUT_VALUE] += forms.centre[p.node[q]] if crooked and p.coordinate[q] < 0 else w.values[q]
