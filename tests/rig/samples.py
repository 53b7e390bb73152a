"""Small rig files for tests."""

import pytest

from rigsense import examples
from rigsense.errors import InputError
from rigsense.rig import loads

TANK = examples.path("tank").read_text(encoding="utf-8")
TOP = 'format = 1\nname = "rig"\nstep = "1 s"\n'


def tank_with(*pairs):
    text = TANK
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new, 1)
    return text


def refusal(text):
    with pytest.raises(InputError) as caught:
        loads(text, "rig.toml")
    return str(caught.value)


def line_of(text, fragment):
    return text[: text.index(fragment)].count("\n") + 1
