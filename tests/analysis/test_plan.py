"""The figures of Collins, Selekwa, Walker and Palanki (2005), from the shipped CSTR."""

import numpy as np
import pytest

from rigsense.analysis.plan import Stack, equilibria, plan
from rigsense.analysis.steady import Space
from rigsense.errors import InputError
from rigsense.model.symbolic import Equations
from tests.analysis.rigs import example, rig_of, small


@pytest.fixture(scope="module")
def cstr():
    return rig_of(example("cstr")).model


@pytest.fixture(scope="module")
def planned(cstr):
    return plan(cstr)


def flows(found, choice):
    return [found.equilibria[index].inputs["qc"] for index in choice.points]


def test_each_flow_has_its_one_equilibrium(planned):
    states = {each.inputs["qc"]: list(each.states.values()) for each in planned.equilibria}
    assert list(states) == [0.25 * i for i in range(13)] and len(planned.equilibria) == 13
    assert states[0] == pytest.approx([0.060564, 6.576053, 6.576053], abs=1e-6)
    assert states[0.5] == pytest.approx([0.232736, 4.096681, 1.548340], abs=1e-6)
    assert states[0.75] == pytest.approx([0.806716, 0.809989, -0.276004], abs=1e-6)
    assert states[3] == pytest.approx([0.863616, 0.368284, -0.804531], abs=1e-6)


def test_table_1_and_the_least_number_of_points(planned):
    assert [size.matrix for size in planned.sizes] == [(5, 9), (10, 12), (15, 15), (20, 18), (25, 21)]
    assert planned.least == 4
    assert [bool(size.best) for size in planned.sizes] == [False, False, False, True, True]


def test_the_best_sets_of_four_and_five(planned):
    four, five = planned.sizes[3:]
    assert (four.tried, five.tried) == (715, 1287)
    assert [flows(planned, choice) for choice in four.best[:2]] == [[0, 0.25, 0.75, 3], [0, 0.25, 0.75, 2.75]]
    assert four.best[1].mu == pytest.approx(1.642546e-4, rel=1e-4)
    assert flows(planned, five.best[0]) == [0, 0.25, 0.75, 2.75, 3]
    assert five.best[0].mu == pytest.approx(1.6868e-4, rel=1e-4)


def test_the_best_single_point_and_pair(cstr):
    space = Space(Equations(cstr))
    stack = Stack(space, equilibria(space, {}, {}))
    assert stack.search(1, [], 1)[1][0] == (12,)
    assert stack.search(2, [], 1)[1][0] == (1, 12)


@pytest.mark.parametrize(
    ("qc", "mu", "beta"),
    [
        ((0, 0.25, 0.75, 3), 1.6642e-4, 5.087),
        ((0, 0.25, 1, 3), 1.379159e-4, 7.114),
        ((0, 0.25, 1, 1.75), 1.011608e-4, 9.237),
        ((0, 1.75, 2.25, 3), 1.943065e-7, 4073),
        ((0, 0.25, 2.25, 3), 2.610218e-5, 43.12),
        ((1, 1.75, 2.25, 3), 4.573870e-9, 6.974e5),
    ],
)
def test_table_3(cstr, qc, mu, beta):
    (choice,) = plan(cstr, {"qc": qc}).sizes[3].best
    assert choice.mu == pytest.approx(mu, rel=1e-4)
    assert choice.deviations["beta"] / cstr.sensors[0].errors.sigma == pytest.approx(beta, rel=1e-3)


def test_a_greedy_search_on_a_finer_grid_does_no_worse(cstr, planned):
    found = plan(cstr, {"qc": np.linspace(0, 3, 61)}, points=4)
    assert found.least == 4 and not found.sizes[3].exhaustive
    assert found.sizes[3].best[0].mu >= planned.sizes[3].best[0].mu


def test_both_stable_branches_are_found_and_the_unstable_one_is_not():
    model = rig_of(small({"x": "k * x - x^3 + u"}, ["x"], "k", "u", span=(-3, 3))).model
    found = plan(model, {"u": [0.0]}, {"k": 2.25})
    assert [each.states["x"] for each in found.equilibria] == pytest.approx([-1.5, 1.5])
    assert "several stable states" in found.summary[-1]


@pytest.mark.parametrize(
    ("file", "words"),
    [
        (example("tank"), "comes to rest by itself at none"),
        (small({"x": "u - x"}, ["x"], inputs="u"), "no unknowns"),
        (small({"x": "a * u - b * x"}, ["x"], "ab", "u"), "determines a and b"),
        (small({"x": "a - x + sin(t)"}, ["x"], "a"), "change with time"),
    ],
)
def test_a_rig_that_steady_states_cannot_serve_is_told_why(file, words):
    found = plan(rig_of(file).model)
    assert found.least is None
    assert words in found.summary[0]


def test_a_grid_that_is_too_fine_is_refused(cstr):
    with pytest.raises(InputError, match="coarser"):
        plan(cstr, {"qc": np.linspace(0, 3, 2001)})
