"""Names and figures as they stand in a sentence."""

from collections.abc import Iterable, Mapping

from rigsense.model.system import Model


def listed(names: Iterable[str], last: str = "and") -> str:
    """`a`, `a and b`, or `a, b and c`."""
    *first, final = [*names] or [""]
    return f"{', '.join(first)} {last} {final}" if first else final


def figure(value: float, unit: str = "", digits: int = 3) -> str:
    rounded = float(f"{value:.{digits}g}") + 0.0
    return f"{rounded:.{max(digits, 6)}g} {unit}".strip()


def settings(model: Model, values: Mapping[str, float], digits: int = 4) -> str:
    """`h = 12 cm, C = 7.5 g/L`."""
    units = {quantity.name: quantity.unit for quantity in model.quantities}
    return ", ".join(f"{name} = {figure(value, units[name], digits)}" for name, value in values.items())
