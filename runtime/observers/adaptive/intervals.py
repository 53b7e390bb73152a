"""Interval arithmetic over the cells of a Tape, in plain Python, with every result widened for rounding."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from rigsense.model.tape import Tape

HUGE = 1e100  # stands for no bound
_GROW, _SHRINK = 1 + 1e-15, 1 - 1e-15
_ALL = (-math.inf, math.inf)

Interval = tuple[float, float]

# A box is an array of two rows, its lows and its highs. Adding OUTWARD * r widens it by r.
OUTWARD = np.array([[-1.0], [1.0]])


def pairs(box: np.ndarray) -> list[Interval]:
    return list(zip(*box.tolist(), strict=True))


def magnitude(box: np.ndarray) -> np.ndarray:
    return np.maximum(-box[0], box[1])


def contains(outer: np.ndarray, inner: np.ndarray) -> bool:
    return bool(((outer - inner) * OUTWARD >= 0).all())


def intersect(limits: np.ndarray, box: np.ndarray) -> np.ndarray:
    """The part of `box` within `limits`, or their nearest edge if it has none."""
    return np.minimum(np.maximum(box, limits[0]), limits[1])


def _mul(a: Interval, b: Interval) -> Interval:
    (p, q), (r, s) = a, b
    if p >= 0 and r >= 0 and q and s:
        return p * r, q * s
    products = p and r and p * r, p and s and p * s, q and r and q * r, q and s and q * s  # 0 times inf is 0
    return min(products), max(products)


def _inverse(a: Interval) -> Interval:
    low, high = a
    if low < 0 < high or low == high == 0:
        return _ALL
    return 1 / high if high else -math.inf, 1 / low if low else math.inf


def _abs(a: Interval) -> Interval:
    return max(a[0], -a[1], 0.0), max(-a[0], a[1])


def _exp(a: Interval) -> Interval:
    return math.exp(min(a[0], 700.0)), math.exp(a[1]) + 1e-300 if a[1] < 700 else math.inf


def _log(a: Interval) -> Interval:
    return math.log(a[0]) if a[0] > 0 else -math.inf, math.log(a[1]) if a[1] > 0 else math.inf


def _pow(a: Interval, b: Interval) -> Interval:
    """A fractional power takes only the base's part from 0 up, where the true value must be."""
    power = b[0]
    if power != b[1]:
        return _exp(_widen(_mul(_widen(_log(a)), b))) if a[0] >= 0 else _ALL
    if power <= 0:
        return _inverse(_pow(a, (-power, -power))) if power else (1.0, 1.0)
    if power % 1:
        a = max(a[0], 0.0), max(a[1], 0.0)
    elif power % 2 == 0:
        a = _abs(a)
    try:
        return a[0] ** power, a[1] ** power
    except OverflowError:
        return _ALL


def _wave(function: Callable[[float], float], crest: float, a: Interval) -> Interval:
    if not a[1] - a[0] < math.tau:
        return -1.0, 1.0
    margin = 1e-15 * (abs(a[0]) + 10)

    def passes(phase: float) -> bool:
        return math.floor((a[1] + margin - phase) / math.tau) >= (a[0] - margin - phase) / math.tau

    ends = function(a[0]), function(a[1])
    return -1.0 if passes(crest + math.pi) else min(ends), 1.0 if passes(crest) else max(ends)


def _widen(a: Interval) -> Interval:
    low, high = a
    return low * (_SHRINK if low > 0 else _GROW), high * (_GROW if high > 0 else _SHRINK)


# The slope of a step (`sign`, `below`) is a `kink`. Where a step may switch, it takes both its values.
_OPERATIONS: dict[str, Callable[[Interval, Interval], Interval]] = {
    "add": lambda a, b: (a[0] + b[0], a[1] + b[1]),
    "sub": lambda a, b: (a[0] - b[1], a[1] - b[0]),
    "mul": _mul,
    "chain": _mul,
    "div": lambda a, b: _mul(a, _inverse(b)),
    "pow": _pow,
    "min": lambda a, b: (min(a[0], b[0]), min(a[1], b[1])),
    "max": lambda a, b: (max(a[0], b[0]), max(a[1], b[1])),
    "below": lambda a, b: (float(a[1] < b[0]), float(a[0] <= b[1])),
    "neg": lambda a, _: (-a[1], -a[0]),
    "sqrt": lambda a, _: (math.sqrt(max(a[0], 0.0)), math.sqrt(max(a[1], 0.0))),
    "exp": lambda a, _: _exp(a),
    "log": lambda a, _: _log(a),
    "sin": lambda a, _: _wave(math.sin, math.pi / 2, a),
    "cos": lambda a, _: _wave(math.cos, 0.0, a),
    "tanh": lambda a, _: (math.tanh(a[0]), math.tanh(a[1])),
    "abs": lambda a, _: _abs(a),
    "sign": lambda a, _: (1.0 if a[0] > 0 else -1.0, -1.0 if a[1] < 0 else 1.0),
    "kink": lambda a, _: _ALL if a[0] <= 0 <= a[1] else (0.0, 0.0),
}


class Enclosure:
    """Encloses some cells of a tape over a box of its variables."""

    def __init__(self, tape: Tape, results: Sequence[int]) -> None:
        self._time, self._results = tape.time, list(results)
        self._cells: list[Interval] = [_ALL] * (max([tape.time, *results]) + 1)
        self._code = []
        fixed = set()
        for cell in tape.needed(results):
            op, a, b = tape.nodes[cell]
            if op == "const":
                self._cells[cell] = (tape.constants[cell],) * 2
                fixed.add(cell)
            elif a in fixed and b in fixed:
                low, high = value = _OPERATIONS[op](self._cells[a], self._cells[b])
                exact = op == "neg" or (op in ("add", "sub", "mul") and low == high and low % 1 == 0)
                self._cells[cell] = value if exact else _widen(value)  # a whole power must stay whole
                fixed.add(cell)
            elif op != "var":
                self._code.append((_OPERATIONS[op], cell, a, b))

    def __call__(self, box: Sequence[Interval], time: Interval = (0.0, 0.0)) -> np.ndarray:
        """The results' lows and highs, as two rows. `box` may leave out variables at its end."""
        cells = self._cells
        cells[: len(box)] = box
        cells[self._time] = _widen(time)
        for operation, cell, a, b in self._code:
            low, high = operation(cells[a], cells[b])
            cells[cell] = low * (_SHRINK if low > 0 else _GROW), high * (_GROW if high > 0 else _SHRINK)
        found = [cells[cell] for cell in self._results]
        lows = [low if -HUGE < low < HUGE else -HUGE for low, _ in found]
        return np.array([lows, [high if -HUGE < high < HUGE else HUGE for _, high in found]])
