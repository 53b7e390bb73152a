"""Holds a file's tables against the schema, and keeps what is sound so that later checks can go on."""

from collections.abc import Mapping
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, TypeAdapter, ValidationError

from rigsense.model.parser import likely
from rigsense.rig import schema
from rigsense.rig.document import Key
from rigsense.rig.mistakes import MOST, Mistakes

T = TypeVar("T", bound=BaseModel)

_NO_SECRETS = "a rig file's text is recorded, so it may hold no secret. Use password_env or password_file."
_OTHER_WORDS = {
    "baudrate": "baud",
    "bytesize": "data_bits",
    "slave": "address",
    "unit_id": "address",
    "parameters": "constants",
    "outputs": "sensors",
    "bounds": "range",
    "equation": "rate",
    "broker": "url",
    "slope": "gain",
    "intercept": "offset",
}
_WANTED = {
    "string_type": "must be text in quotes",
    "string_too_short": "is empty. Fill it in, or remove it",
    "int_type": "must be a whole number, with no quotes",
    "bool_type": "must be true or false, with no quotes",
    "dict_type": "must be a table, with single [brackets] and a name for each entry",
    "model_type": "must be a table of keys, under a [heading] or in { braces }",
}


def validate(data: dict[str, Any], mistakes: Mistakes) -> schema.RigFile:
    """The file's tables. Where a key is wrong it has its default instead, or None if it has none."""
    try:
        return schema.RigFile.model_validate(data)
    except ValidationError as invalid:
        errors = invalid.errors(include_url=False)
    meant = {
        (*error["loc"][:-1], _meant(error["loc"]))
        for error in errors[:MOST]
        if error["type"] == "extra_forbidden"
    }
    for error in errors:
        if not (error["type"] == "missing" and error["loc"] in meant):
            mistakes.add(tuple(part for part in error["loc"] if isinstance(part, str)), _explain(error))
    return _salvage(schema.RigFile, data, (), mistakes)


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)


def _keys_of(table: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field for name, field in table.model_fields.items()}


def _keys_beside(place: tuple[Any, ...]) -> dict[str, Any]:
    keys, parts = _keys_of(schema.RigFile), iter(place[:-1])
    for part in parts:
        table = _table_in(keys[part].annotation) if part in keys else None
        if table and get_origin(keys[part].annotation) is dict:
            next(parts, None)
        keys = _keys_of(table) if table else {}
    return keys


def _meant(place: tuple[Any, ...]) -> str | None:
    keys, other = _keys_beside(place), _OTHER_WORDS.get(place[-1])
    return other if other in keys else likely(place[-1], keys)


def _explain(error: Mapping[str, Any]) -> str:
    place, kind = error["loc"], error["type"]
    if kind == "extra_forbidden":
        return _unknown_key(place)
    if kind == "missing":
        description = getattr(_keys_beside(place).get(place[-1]), "description", None) or ""
        return f"is missing. Add `{place[-1]}`. {description}".strip()
    if kind == "literal_error":
        return f"must be {error['ctx']['expected']}".replace("'", '"')
    return _WANTED.get(kind) or error["msg"].removeprefix("Value error, ").replace("Input should", "must")


def _unknown_key(place: tuple[Any, ...]) -> str:
    key, keys = place[-1], _keys_beside(place)
    if key in ("password", "token"):
        return _NO_SECRETS
    if len(place) > 1 and key in ("format", "step", "time_unit", "active"):
        return "belongs at the top of the file, above the first [heading]."
    for inner in ("source", "calibration", "alarm"):
        if inner in keys and key in _keys_beside((*place[:-1], inner, key)):
            return f"is not a key here. It belongs in {inner} = {{ {key} = ... }}."
    if meant := _meant(place):
        return f"is not a key here. Did you mean `{meant}`?"
    return f"is not a key here. The keys are {', '.join(keys)}."


def _salvage(table: type[T], data: Any, place: Key, mistakes: Mistakes) -> T:
    data = data if isinstance(data, dict) else {}
    kept: dict[str, Any] = {}
    for name, field in table.model_fields.items():
        key = field.alias or name
        inner, value = _table_in(field.annotation), data.get(key)
        if get_origin(field.annotation) is dict and table is schema.RigFile:
            kept[name] = {
                entry: _salvage(inner, part, (key, entry), mistakes) if inner else part
                for entry, part in (value if isinstance(value, dict) else {}).items()
            }
        elif key in data and not mistakes.under(*place, key):
            kept[name] = TypeAdapter(field.rebuild_annotation()).validate_python(value)
        elif field.is_required():
            kept[name] = None
    return table.model_construct(**kept)
