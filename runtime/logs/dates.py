"""Dates as people write them, and which of day, month and year comes first."""

import re
from collections import Counter
from collections.abc import Iterable
from datetime import date
from functools import lru_cache

import numpy as np

from rigsense.errors import InputError
from rigsense.model.units import quoted

ORDERS = {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"}
_MONTHS = (
    "jan|ene|gen", "feb|fev|fév", "mar|mär|mrz", "apr|avr|abr", "may|mai|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|aoû|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|déc|dic",
)  # fmt: skip
_MONTH = f"(?i:(?:{'|'.join(_MONTHS)})[a-zéû]{{0,6}}\\.?)"
_WEEKDAY = r"(?i:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? +)?"
DATE = (
    rf"{_WEEKDAY}(?:\d{{1,4}}-\d\d?-\d{{1,4}}|\d{{1,4}}/\d\d?/\d{{1,4}}|\d{{1,4}}\. ?\d\d?\. ?\d{{1,4}}"
    rf"|\d{{1,4}}\.?[-/ ]?{_MONTH}[-/ ,]*\d{{1,4}}|{_MONTH}[- ]+\d\d?[-, ]+\d{{2,4}})"
)
_EPOCH = date(1970, 1, 1).toordinal()
DAYS = range(-25_567, 76_701)  # 1900 to 2180: any two differ by a number of ns that 64 bits can hold


@lru_cache(maxsize=4096)
def day_number(text: str, order: str) -> int | None:
    """Days since 1970, or None. `order` counts only where the text leaves it open."""
    text = re.sub(f"^{_WEEKDAY}", "", text)
    parts = re.findall(r"\d+|[^\W\d]+", text)
    if len(parts) == 1:
        parts = [text[:4], text[4:6], text[6:]]
    named = next((i for i, part in enumerate(parts) if not part.isdigit()), None)
    if named is not None:
        month = next(i for i, names in enumerate(_MONTHS, 1) if re.match(names, parts[named].lower()))
        parts[named], order = str(month), "mdy" if named == 0 else "dmy"
    if len(parts[0]) == 4:
        order = "ymd"
    year, month, day = (int(parts[order.index(letter)]) for letter in "ymd")
    digits = len(parts[order.index("y")])
    year += 0 if digits == 4 else 2000 if year < 70 else 1900
    try:
        days = date(year, month, day).toordinal() - _EPOCH
    except ValueError:
        return None
    return days if digits in (2, 4) and days in DAYS else None


def settle_order(batches: Iterable[Counter[str]]) -> str | None:
    """The order that makes sense of these counts of dates, reading no further than it must.

    None if every order gives the same days.
    """
    dates: Counter[str] = Counter()
    orders = list(ORDERS.values())
    for batch in batches:
        dates.update(batch)
        if all(len({day_number(text, order) for order in orders}) == 1 for text in dates) and not any(
            re.match(r"\d\d?\D\d\d?\D", text) for text in dates
        ):
            return None
        valid = {o: sum(n for text, n in dates.items() if day_number(text, o) is not None) for o in orders}
        if sum(count >= max(valid.values()) - 1 for count in valid.values()) == 1:
            break
    if not dates:
        return None
    likely = [order for order in orders if valid[order] == max(valid.values())]
    days = {order: [day_number(text, order) for text in dates] for order in likely}
    if len(dates) > 1 and dates.total() > 2 * len(dates):
        likely = [order for order in likely if _runs_on(days[order])] or likely
    text = next((text for text in dates if len({day_number(text, o) for o in likely}) > 1), None)
    if text and "-" not in text:  # two-digit years come first only with hyphens, and dots follow the day
        likely = ["dmy"] if "." in text and "dmy" in likely else [o for o in likely if o != "ymd"]
    if len({tuple(days[order]) for order in likely}) > 1:
        flags = " or ".join(f"--dates {name}" for name, order in ORDERS.items() if order in likely)
        raise InputError(
            f"the date {quoted(text or '')} is ambiguous, and no other settles it. Give {flags}."
        )
    return likely[0]


def _runs_on(days: list[int | None]) -> bool:
    """Whether no weeks are missing. A wrong order makes a month or a year of each midnight."""
    return bool((np.diff(sorted(day for day in days if day is not None)) < 14).all())
