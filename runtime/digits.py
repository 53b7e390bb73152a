"""Bounds as text. They are rounded outward, so that what is printed still holds the truth."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal

EXACT = 1e-10  # a width below this share of the value is only rounding, and not worth its digits


def rounded(value: float, low: float, high: float) -> tuple[str, str, str]:
    """A value and its bounds, all to the decimal place that shows two digits of the bounds' width."""
    size = max((abs(number) for number in (value, low, high) if math.isfinite(number)), default=0.0)
    width = high - low if EXACT * size < high - low < math.inf else size / 1000
    place = math.floor(math.log10(width or 1.0)) - 1
    scientific = size > 0 and not 1e-5 <= size < 1e9
    unit = Decimal(1).scaleb(place if scientific else min(place, 0))

    def text(number: float, rounding: str) -> str:
        if not math.isfinite(number):
            return str(number)
        result = Decimal(repr(float(number))).quantize(unit, rounding)
        return f"{result + 0:e}" if scientific and result else "0" if scientific else f"{result + 0:f}"

    return text(value, ROUND_HALF_EVEN), text(low, ROUND_FLOOR), text(high, ROUND_CEILING)


def interval(low: float, high: float, unit: str = "") -> str:
    """Such as "0.387 to 0.414 L/min"."""
    _, first, last = rounded(low, low, high)
    return f"{first} to {last} {unit}".rstrip()
