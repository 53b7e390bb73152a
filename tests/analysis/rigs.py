"""Rig files for the tests: variants of the examples, and small ones made from their equations."""

import re
import tomllib

import tomlkit

from rigsense import examples
from rigsense.rig import loads


def example(name):
    """An example's rig file, as a dict to change."""
    return tomllib.loads(examples.path(name).read_text(encoding="utf-8"))


def rig_of(file):
    return loads(tomlkit.dumps(file), "test.toml")


def small(rates, readings, unknowns=(), inputs=(), span=(0.1, 4), **tables):
    """`rates` maps each state to its rate. Every quantity has the range `span`."""
    return {
        "format": 1,
        "name": "small",
        "step": 0.1,
        "states": {name: {"range": list(span), "rate": rate} for name, rate in rates.items()},
        "unknowns": {name: {"range": list(span)} for name in unknowns},
        "inputs": {name: {"range": list(span), "hold": True} for name in inputs},
        "sensors": {f"y{i}": {"measures": text, "noise": 0.01} for i, text in enumerate(readings, 1)},
        **tables,
    }


def design(name, unknowns, readings):
    """An example with only these unknowns and readings. Its other unknowns become constants."""
    file = example(name)
    for other in set(file["unknowns"]) - set(unknowns):
        file.setdefault("constants", {})[other] = file["unknowns"].pop(other)["nominal"]
    file["sensors"] = {each: {"measures": each, "noise": 0.01} for each in readings}
    return file


def in_other_units(file, rng):
    """The same rig with each state, unknown and reading, and time, on a random scale of its own."""
    moving = {**file["states"], **file["unknowns"]}
    scales = {name: float(10 ** rng.uniform(-5, 5)) for name in moving}
    pace = float(10 ** rng.uniform(-3, 3))

    def converted(text):
        return re.sub(
            r"[A-Za-z]\w*", lambda m: f"({m[0]} / {scales[m[0]]})" if m[0] in scales else m[0], text
        )

    for name, table in moving.items():
        for key in table.keys() & {"range", "initial"}:
            table[key] = [end * scales[name] for end in table[key]]
        if "nominal" in table:
            table["nominal"] *= scales[name]
        if "rate" in table:
            table["rate"] = f"{pace * scales[name]} * ({converted(table['rate'])})"
    for table in file["derived"].values():
        table["value"] = converted(table["value"])
    for table in file["sensors"].values():
        table["measures"] = f"{10 ** rng.uniform(-5, 5)} * {converted(table['measures'])}"
    return file
