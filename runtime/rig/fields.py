"""The kinds of value that a rig file's keys take, each with its message and its JSON Schema."""

import datetime
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import PlainValidator, WithJsonSchema

_NUMBER = {"type": "number"}
_AMOUNT = {"type": ["number", "string"]}


def _array(items: Any, size: int | None = None) -> dict[str, Any]:
    return {"type": "array", "items": items} | ({"minItems": size, "maxItems": size} if size else {})


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e150


def _is_amount(value: Any) -> bool:
    return _is_number(value) or isinstance(value, str)


def _is_list(value: Any, test: Callable[[Any], bool], size: int | None = None) -> bool:
    return isinstance(value, list) and size in (None, len(value)) and all(map(test, value))


def _is_point(value: Any) -> bool:
    return _is_list(value, _is_amount, 2) and _is_number(value[0])


def _taking(test: Callable[[Any], bool], wanted: str) -> PlainValidator:
    def check(value: Any) -> Any:
        if not test(value):
            raise ValueError(f"must be {wanted}")
        return value

    return PlainValidator(check)


def _any_of(*schemas: dict[str, Any]) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": list(schemas)} if len(schemas) > 1 else schemas[0])


Number = Annotated[float, _taking(_is_number, "a finite number, with no quotes"), _any_of(_NUMBER)]
Amount = Annotated[
    float | str,
    _taking(_is_amount, 'a finite number, or a number with its unit in quotes, such as "2 cm"'),
    _any_of(_AMOUNT),
]
Duration = Annotated[float | str, _taking(_is_amount, 'a duration, such as "5 s"'), _any_of(_AMOUNT)]
DurationOrOff = Annotated[
    float | str | bool,
    _taking(lambda value: value is False or _is_amount(value), 'a duration such as "30 s", or false'),
    _any_of(_AMOUNT, {"const": False}),
]
Formula = Annotated[
    float | str, _taking(_is_amount, 'an expression in quotes, such as "F / A"'), _any_of(_AMOUNT)
]
Pair = Annotated[
    list[float | str],
    _taking(lambda value: _is_list(value, _is_amount, 2), "two finite values, [low, high], such as [0, 1.5]"),
    _any_of(_array(_AMOUNT, 2)),
]
AmountOrPair = Annotated[
    float | str | list[float | str],
    _taking(lambda value: _is_amount(value) or _is_list(value, _is_amount, 2), "one value, or [low, high]"),
    _any_of(_AMOUNT, _array(_AMOUNT, 2)),
]
Numbers = Annotated[
    float | list[float],
    _taking(lambda value: _is_number(value) or _is_list(value, _is_number), "a number, or a list of them"),
    _any_of(_NUMBER, _array(_NUMBER)),
]
Texts = Annotated[
    str | list[str],
    _taking(
        lambda value: isinstance(value, str) or _is_list(value, lambda part: isinstance(part, str)),
        "text in quotes, or a list of such texts",
    ),
    _any_of({"type": "string"}, _array({"type": "string"})),
]
TextOrWhole = Annotated[
    str | int,
    _taking(lambda value: type(value) in (str, int), "text in quotes, or a whole number"),
    _any_of({"type": ["string", "integer"]}),
]
Count = Annotated[
    int,
    _taking(lambda value: isinstance(value, int) and 0 <= value <= 100, "a whole number from 0 to 100"),
    _any_of({"type": "integer", "minimum": 0, "maximum": 100}, {"type": "boolean"}),
]
Valid = Annotated[
    str | list[float],
    _taking(lambda value: value == "NE43" or _is_list(value, _is_number, 2), 'raw [low, high], or "NE43"'),
    _any_of(_array(_NUMBER, 2), {"const": "NE43"}),
]
Points = Annotated[
    list[list[float | str]],
    _taking(
        lambda value: _is_list(value, _is_point), "a list of [raw, physical], such as [[4, 0], [20, 30]]"
    ),
    _any_of(_array(_array(_AMOUNT, 2))),
]
Date = Annotated[
    datetime.date | str,
    _taking(lambda value: isinstance(value, datetime.date | str), "a date, such as 2025-03-14"),
    _any_of({"type": "string"}),
]
