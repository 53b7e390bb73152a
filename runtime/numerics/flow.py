"""One exponential step of dz/dt = g + J (z - c) + E e, |e| <= 1, with a tube around the whole step.

Only the first `states` rows of J and g are nonzero. The other coordinates just drift.
"""

import math

import numpy as np

from rigsense.numerics.affine import middle
from rigsense.numerics.jit import inner
from rigsense.numerics.records import EPS, MAX_COORDINATES, MAX_SYMBOLS, Record, layout

N = MAX_COORDINATES
MAX_PANELS = 40
PANEL_GROWTH = 0.3  # the most that |J| h should be

FLOW = layout(
    size=int,
    states=int,
    columns=int,
    # Given: the box at the start, and the linear model. Column `size` of `jacobian` is g.
    start_low=(float, N),
    start_high=(float, N),
    centre=(float, N),
    radius=(float, N),
    jacobian=(float, N, N + 1),
    errors=(float, N + MAX_SYMBOLS, N),
    # Found: z(dt) = image + A (z - c) + w, where a.w <= sum |a.generator| + |a|.pad, and |w| <= reach.
    speed=float,  # the norm of J's state block, with the coordinates scaled by `weight`
    weight=(float, N),
    matrix=(float, N, N + 1),  # A's state rows, then image - c
    image=(float, N),
    pad=(float, N),
    reach=(float, N),
    end_low=(float, N),
    end_high=(float, N),
    tube_low=(float, N),
    tube_high=(float, N),
    # Scratch.
    panel=(float, N, N + 1),
    term=(float, N, N + 1),
    product=(float, N, N + 1),
    fastest=(float, N),
    bow=(float, N),
    curl=(float, N),
    one=(float, N),
    other=(float, N),
    nodes=int,
    count=int,
    generators=(float, (MAX_PANELS + 1) * (N + MAX_SYMBOLS), N),
)


@inner
def measure_speed(flow: Record, dt: float) -> None:
    """Finds a scaled row-sum norm of J. Power iteration on `weight` frees it of the choice of units."""
    flow.speed = math.inf
    for attempt in range(12):
        before, speed = flow.speed, 0.0
        for i in range(flow.states):
            total = 0.0
            for j in range(flow.states):
                total += abs(flow.jacobian[i, j]) * flow.weight[j]
            flow.one[i] = total
            speed = max(speed, total / flow.weight[i])
        flow.speed = speed
        if speed * dt < PANEL_GROWTH or speed > 0.95 * before or attempt == 11:
            return
        for i in range(flow.states):
            flow.weight[i] += 2 * flow.one[i] / speed


@inner
def _multiply(flow: Record, left: np.ndarray, right: np.ndarray) -> None:
    """product = (left's state block) right."""
    for i in range(flow.states):
        for j in range(flow.size + 1):
            total = 0.0
            for k in range(flow.states):
                total += left[i, k] * right[k, j]
            flow.product[i, j] = total


@inner
def _exponential(flow: Record, h: float) -> int:
    """panel = the state rows of exp([J g] h), by Taylor's series. Returns the number of terms."""
    for i in range(flow.states):
        for j in range(flow.size + 1):
            flow.term[i, j] = flow.panel[i, j] = flow.jacobian[i, j] * h
        flow.panel[i, i] += 1.0
    order, tail = 1, flow.speed * h
    while tail > 1e-15:
        order += 1
        tail *= flow.speed * h / order
        _multiply(flow, flow.jacobian, flow.term)
        for i in range(flow.states):
            for j in range(flow.size + 1):
                flow.term[i, j] = flow.product[i, j] * (h / order)
                flow.panel[i, j] += flow.term[i, j]
    return order


@inner
def _grow(flow: Record, vector: np.ndarray, h: float, terms: int) -> None:
    """vector = exp(|J| h) vector, a negative diagonal counting as 0: this bounds |exp(J s)| for s <= h."""
    for i in range(flow.states):
        flow.one[i] = vector[i]
    for order in range(1, terms + 1):
        for i in range(flow.states):
            total = 0.0
            for j in range(flow.states):
                entry = flow.jacobian[i, j]
                total += (max(entry, 0.0) if i == j else abs(entry)) * flow.one[j]
            flow.other[i] = total * h / order
        for i in range(flow.states):
            flow.one[i] = flow.other[i]
            vector[i] += flow.other[i]


@inner
def _add_generators(flow: Record, share: float, opens_panel: bool) -> None:
    """Adds share exp(J s) E, the trapezoid rule's term at this node, and |J^2 exp(J s) E| to `curl`."""
    n, states = flow.size, flow.states
    for column in range(flow.columns):
        row, used, where = flow.count, 0, 0
        for i in range(n):
            total = flow.errors[column, i]
            if i < states:
                total = 0.0
                for j in range(n):
                    total += flow.matrix[i, j] * flow.errors[column, j]
            flow.generators[row, i] = total * share
            flow.reach[i] += abs(total) * share
            if total != 0.0:
                used, where = used + 1, i
        if opens_panel:
            for i in range(states):
                total = 0.0
                for j in range(n):
                    total += flow.jacobian[i, j] * flow.generators[row, j]
                flow.one[i] = total / share
            for i in range(states):
                total = 0.0
                for j in range(states):
                    total += flow.jacobian[i, j] * flow.one[j]
                flow.curl[i] += abs(total)
        if used == 1:
            flow.pad[where] += abs(flow.generators[row, where])
        elif used:
            flow.count += 1


@inner
def _sweep_box(flow: Record) -> float:
    """Moves the start box to this node, widens the tube to it, and returns the scaled norm of A."""
    n, growth = flow.size, 1.0
    for i in range(flow.states):
        centre, radius, norm = flow.centre[i] + flow.matrix[i, n], 0.0, 0.0
        for j in range(n):
            at, half = middle(flow.start_low[j], flow.start_high[j])
            centre += flow.matrix[i, j] * (at - flow.centre[j])
            radius += abs(flow.matrix[i, j]) * half
        flow.end_low[i], flow.end_high[i] = centre - radius, centre + radius
        flow.tube_low[i] = min(flow.tube_low[i], centre - radius)
        flow.tube_high[i] = max(flow.tube_high[i], centre + radius)
        fastest = 0.0
        for j in range(flow.states):
            norm += abs(flow.matrix[i, j]) * flow.weight[j]
            fastest += abs(flow.matrix[i, j]) * flow.fastest[j]
        flow.other[i] = fastest
        growth = max(growth, norm / flow.weight[i])
    for i in range(flow.states):
        total = 0.0
        for j in range(flow.states):
            total += abs(flow.jacobian[i, j]) * flow.other[j]
        flow.bow[i] = max(flow.bow[i], total)
    return growth


@inner
def _begin(flow: Record) -> None:
    n = flow.size
    flow.count = 0
    for i in range(n):
        flow.pad[i] = flow.reach[i] = flow.curl[i] = flow.bow[i] = 0.0
        flow.tube_low[i] = flow.end_low[i] = flow.start_low[i]
        flow.tube_high[i] = flow.end_high[i] = flow.start_high[i]
        flow.image[i] = flow.centre[i]
    for i in range(flow.states):
        fastest = abs(flow.jacobian[i, n])
        for j in range(n):
            flow.matrix[i, j] = 0.0
            fastest += abs(flow.jacobian[i, j]) * flow.radius[j]
        flow.matrix[i, i], flow.matrix[i, n], flow.fastest[i] = 1.0, 0.0, fastest


@inner
def _finish(flow: Record, dt: float, h: float, rounding: float) -> None:
    """Charges the trapezoid rule's error h^3/12 curl, the bow h^2/8 between nodes, and rounding."""
    scale = 0.0
    for i in range(flow.states):
        scale = max(scale, (flow.radius[i] + flow.fastest[i] * dt + flow.reach[i]) / flow.weight[i])
    for i in range(flow.size):
        extra = EPS * flow.reach[i]
        if i < flow.states:
            flow.image[i] += flow.matrix[i, flow.size]
            extra += h**3 / 12 * flow.curl[i] * (1 + EPS) + rounding * scale * flow.weight[i]
        if extra > 0:
            extra += EPS * (abs(flow.centre[i]) + abs(flow.image[i]) + flow.radius[i])
        flow.pad[i] += extra
        flow.reach[i] += extra
        flow.end_low[i] -= flow.reach[i]
        flow.end_high[i] += flow.reach[i]
        flow.tube_low[i] -= flow.reach[i] + h * h / 8 * flow.bow[i]
        flow.tube_high[i] += flow.reach[i] + h * h / 8 * flow.bow[i]


@inner
def integrate(flow: Record, dt: float) -> None:
    """Fills in the found part of `flow`, after `measure_speed`."""
    panels = max(1, min(MAX_PANELS, math.ceil(flow.speed * dt / PANEL_GROWTH)))
    h, growth, flow.nodes = dt / panels, 1.0, panels + 1
    terms = _exponential(flow, h)
    _begin(flow)
    for node in range(panels + 1):
        if node:
            _multiply(flow, flow.panel, flow.matrix)
            for i in range(flow.states):
                for j in range(flow.size + 1):
                    flow.matrix[i, j] = flow.product[i, j] + (flow.panel[i, j] if j >= flow.states else 0.0)
        growth = max(growth, _sweep_box(flow))
        _add_generators(flow, h if 0 < node < panels else h / 2, node < panels)
    _grow(flow, flow.curl, h, terms)
    _grow(flow, flow.bow, h, terms)
    _finish(flow, dt, h, EPS * panels * growth * growth * math.exp(flow.speed * h))
