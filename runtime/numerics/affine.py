"""The expression interpreter: affine arithmetic on a tape of operations.

Over a box with centre c, each node's value is `centre + slope.(z - c, e)` give or take `loose`, for
symbols |e| <= 1. An error that reaches the results along two paths has a symbol, so that it can cancel.
"""

import math

from rigsense.numerics.enclosures import (
    ARGUMENT,
    CONSTANT,
    COORDINATE,
    CURVE,
    SIGNAL,
    Enclosure,
    Span,
    enclose,
)
from rigsense.numerics.jit import inner
from rigsense.numerics.records import (
    EPS,
    MAX_COORDINATES,
    MAX_NODES,
    MAX_SIGNALS,
    MAX_SYMBOLS,
    Record,
    layout,
)

PIECES = 8
MAX_ROUTINES = 32

TAPE = layout(
    coordinates=int,
    op=(int, MAX_NODES),
    a=(int, MAX_NODES),
    b=(int, MAX_NODES),
    symbol=(int, MAX_NODES),  # the symbol of this node's own error, or -1
    k=(float, MAX_NODES, 3),
    # A routine is a run of nodes that are evaluated together.
    first=(int, MAX_ROUTINES),
    last=(int, MAX_ROUTINES),
    symbols=(int, MAX_ROUTINES),
)
FORMS = layout(
    box_low=(float, MAX_COORDINATES),
    box_high=(float, MAX_COORDINATES),
    signal_low=(float, MAX_SIGNALS),
    signal_high=(float, MAX_SIGNALS),
    box_centre=(float, MAX_COORDINATES),
    radius=(float, MAX_COORDINATES + MAX_SYMBOLS),  # of the box, then 1 for each symbol
    pieces=(float, PIECES, 4),
    centre=(float, MAX_NODES),
    loose=(float, MAX_NODES),
    bend=(float, MAX_NODES),  # how much of the form's error is due to nonlinear operations
    low=(float, MAX_NODES),
    high=(float, MAX_NODES),
    slope=(float, MAX_NODES, MAX_COORDINATES + MAX_SYMBOLS),
)


@inner
def middle(low: float, high: float) -> Span:
    """A centre and a radius that cover the interval."""
    centre = (low + high) / 2
    return centre, max(high - centre, centre - low) * (1 + EPS)


@inner
def _operands(tape: Record, forms: Record, node: int) -> Enclosure:
    a, b = tape.a[node], tape.b[node]
    k = tape.k[node, 0], tape.k[node, 1], tape.k[node, 2]
    return enclose(tape.op[node], k, (forms.low[a], forms.high[a]), (forms.low[b], forms.high[b]))


@inner
def _settle(forms: Record, node: int, spread: float, low: float, high: float) -> bool:
    """Cuts the node's interval to its form's, and says whether the form is of any use."""
    centre = forms.centre[node]
    low, high = (low if low == low else -math.inf), (high if high == high else math.inf)
    usable = abs(centre) + spread < math.inf
    if usable:
        forms.loose[node] += EPS * (abs(centre) + spread)
        spread += 2 * EPS * (abs(centre) + spread)
        low, high = min(max(low, centre - spread), high), max(min(high, centre + spread), low)
    else:
        finite = high - low < math.inf
        forms.centre[node], forms.loose[node] = middle(low, high) if finite else (0.0, math.inf)
        forms.bend[node] = forms.loose[node]
    forms.low[node], forms.high[node] = low, high
    return usable


@inner
def _combine(forms: Record, node: int, a: int, b: int, enclosure: Enclosure) -> None:
    """The centre and loose error of p a + q b + r, with its rounding."""
    p, q, r = enclosure[:3]
    first, second = p * forms.centre[a], q * forms.centre[b]
    forms.centre[node] = first + second + r
    size_a = abs(forms.centre[a]) + max(abs(forms.low[a]), abs(forms.high[a]))
    size_b = abs(forms.centre[b]) + max(abs(forms.low[b]), abs(forms.high[b]))
    forms.loose[node] = (
        abs(p) * (forms.loose[a] + EPS * size_a) + abs(q) * (forms.loose[b] + EPS * size_b) + EPS * abs(r)
    )


@inner
def _piece(tape: Record, forms: Record, first: int, last: int, span: Span) -> None:
    """Runs a curve's nodes over one piece of its argument, with one slope each."""
    centre, radius = middle(span[0], span[1])
    for node in range(first, last):
        op = tape.op[node]
        if op in (ARGUMENT, CONSTANT):
            value = centre if op == ARGUMENT else tape.k[node, 2]
            forms.centre[node], forms.loose[node] = value, EPS * abs(value)
            forms.slope[node, 0] = 1.0 if op == ARGUMENT else 0.0
            low, high = span if op == ARGUMENT else (-math.inf, math.inf)
        else:
            a, b = tape.a[node], tape.b[node]
            enclosure = _operands(tape, forms, node)
            _combine(forms, node, a, b, enclosure)
            p, q, _, error, low, high = enclosure
            forms.loose[node] += error
            forms.slope[node, 0] = p * forms.slope[a, 0] + q * forms.slope[b, 0]
        if not _settle(forms, node, abs(forms.slope[node, 0]) * radius + forms.loose[node], low, high):
            forms.slope[node, 0] = 0.0


@inner
def _curve(tape: Record, forms: Record, node: int) -> Enclosure:
    """A compound function of one variable as one operation: its secant, and its error piece by piece."""
    first, last = int(tape.k[node, 0]), int(tape.k[node, 1])
    start, end = forms.low[tape.a[node]], forms.high[tape.a[node]]
    if not end - start < math.inf:
        return 0.0, 0.0, 0.0, math.inf, -math.inf, math.inf
    low, high, left = math.inf, -math.inf, start
    count = PIECES if end > start else 1
    for i in range(count):
        right = end if i == count - 1 else min(end, start + (end - start) * (i + 1) / count)
        _piece(tape, forms, first, last, (left, right))
        rise = forms.slope[last - 1, 0] * (right - left) / 2
        forms.pieces[i, 0], forms.pieces[i, 1] = forms.centre[last - 1] - rise, forms.centre[last - 1] + rise
        forms.pieces[i, 2] = right
        forms.pieces[i, 3] = forms.loose[last - 1] + EPS * abs(forms.slope[last - 1, 0]) * (
            abs(left) + abs(right)
        )
        low, high, left = min(low, forms.low[last - 1]), max(high, forms.high[last - 1]), right
    slope = (forms.pieces[count - 1, 1] - forms.pieces[0, 0]) / (end - start) if end > start else 0.0
    under, over, left = math.inf, -math.inf, start
    for i in range(count):
        one, other = forms.pieces[i, 0] - slope * left, forms.pieces[i, 1] - slope * forms.pieces[i, 2]
        under = min(under, min(one, other) - forms.pieces[i, 3])
        over = max(over, max(one, other) + forms.pieces[i, 3])
        left = forms.pieces[i, 2]
    error = (over - under) / 2 + EPS * (abs(over) + abs(under) + abs(slope) * (abs(start) + abs(end)))
    return slope, 0.0, (over + under) / 2, error, low, high


@inner
def _leaf(tape: Record, forms: Record, node: int, width: int) -> float:
    """Sets a leaf's form, and returns its own error."""
    op, index = tape.op[node], tape.a[node]
    for column in range(width):
        forms.slope[node, column] = 0.0
    forms.loose[node] = forms.bend[node] = 0.0
    if op == COORDINATE:
        forms.centre[node], forms.slope[node, index] = forms.box_centre[index], 1.0
        forms.low[node], forms.high[node] = forms.box_low[index], forms.box_high[index]
        return 0.0
    if op == SIGNAL:
        low, high = forms.signal_low[index], forms.signal_high[index]
    else:
        value = tape.k[node, 2]
        low, high = value - EPS * abs(value), value + EPS * abs(value)
    forms.low[node], forms.high[node] = low, high
    forms.centre[node], error = middle(low, high)
    return error


@inner
def evaluate(tape: Record, routine: int, forms: Record) -> None:
    """Finds the form of each of the routine's nodes, over the box and signals that `forms` holds."""
    n = tape.coordinates
    width = n + tape.symbols[routine]
    for j in range(n):
        forms.box_centre[j], forms.radius[j] = middle(forms.box_low[j], forms.box_high[j])
    for j in range(n, width):
        forms.radius[j] = 1.0
    for node in range(tape.first[routine], tape.last[routine]):
        op = tape.op[node]
        if op <= SIGNAL:
            error = _leaf(tape, forms, node, width)
        else:
            a, b = tape.a[node], tape.b[node]
            enclosure = _curve(tape, forms, node) if op == CURVE else _operands(tape, forms, node)
            _combine(forms, node, a, b, enclosure)
            p, q, _, error, low, high = enclosure
            forms.bend[node] = abs(p) * forms.bend[a] + abs(q) * forms.bend[b] + error
            spread = terms = 0.0
            for column in range(width):
                first, second = p * forms.slope[a, column], q * forms.slope[b, column]
                forms.slope[node, column] = first + second
                spread += abs(first + second) * forms.radius[column]
                terms += (abs(first) + abs(second)) * forms.radius[column]
            forms.loose[node] += EPS * terms
            if not _settle(forms, node, spread + forms.loose[node] + error, low, high):
                error = 0.0
                for column in range(width):
                    forms.slope[node, column] = 0.0
        if tape.symbol[node] >= 0:
            forms.slope[node, n + tape.symbol[node]] = error
        else:
            forms.loose[node] += error


@inner
def scatter(tape: Record, routine: int, forms: Record, node: int) -> float:
    """All of a form's error: how far the node may be from `centre + slope.(z - c)`."""
    total = forms.loose[node]
    for column in range(tape.coordinates, tape.coordinates + tape.symbols[routine]):
        total += abs(forms.slope[node, column])
    return total * (1 + EPS)
