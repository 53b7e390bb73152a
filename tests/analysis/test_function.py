"""The identifiability and types of Busvelle and Gauthier."""

import pytest

from rigsense.analysis.function import identify
from rigsense.errors import InputError
from tests.analysis.rigs import example, rig_of, small


@pytest.mark.parametrize(
    ("rates", "readings", "ranks", "k", "m", "order", "kind", "determined"),
    [
        ("x2, phi - x1", "x1", (1, 2), None, None, 2, None, 3),
        ("x2 + phi, -x2", "x1", (1, 2), None, None, 1, None, 2),
        ("x2 - x1, x3, phi - x2", "x1 x2", (2, 3), 1, 1, 2, 1, 4),
        ("x3 + phi, x4, x2, -x1 * x3", "x1 x2", (2, 4), 2, 0, 1, 2, 5),
        ("phi - x1, x1 * phi - x2", "x1 x2", (2,), 1, 0, 1, 3, 3),
        ("x3, x3 + phi, -x3", "x1 x2", (2, 3), 1, 1, 1, 1, 4),
        ("x3, x3 + phi, -x3", "x2 x1", (2, 3), 1, 1, 1, 1, 4),
        ("phi, x3 + x1 * phi, -x3", "x1 x2", (2, 3), 1, 1, 1, 2, 4),
        ("-x1, x2 + phi, -x3", "x1 x2", (2,), 1, 0, 1, None, 3),
        ("phi, x1 * x3, -x3, x1 + phi", "x1 x2 x4", (3, 4), None, None, 1, None, 5),
        ("-x1, x3, x4 + phi, -x4", "x1 x2", (2, 3, 4), 1, 2, 2, 1, 4),
        ("x3 + phi, x3 + phi, -x3", "x1 x2", (2, 3), 1, 1, 1, 2, 3),
    ],
)
def test_the_table_of_systems(rates, readings, ranks, k, m, order, kind, determined):
    states = {f"x{i}": rate for i, rate in enumerate(rates.split(", "), 1)}
    found = identify(rig_of(small(states, readings.split(), ["phi"])).model, "phi")
    assert (found.ranks, found.k, found.m, found.order, found.type) == (ranks, k, m, order, kind)
    assert (found.determined, found.needed) == (determined, len(states) + 1)
    assert found.identifiable == (determined == found.needed)
    assert found.sentences()[0].startswith("Yes" if found.identifiable else "No")


def test_only_an_unknown_can_be_a_function():
    with pytest.raises(InputError, match="Choose from: F1"):
        identify(rig_of(example("tank")).model, "h")
