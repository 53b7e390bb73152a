"""The verdicts of Elicabe and Georgakis (2000), and those on rigs in motion."""

from itertools import combinations

import numpy as np
import pytest

from rigsense.analysis.detectability import detect, explain, start_warning
from rigsense.analysis.steady import Space
from rigsense.model.symbolic import Equations
from tests.analysis.rigs import design, example, in_other_units, rig_of, small

A, B, C = "jacketed-reactor", "cooled-reactor", "cooled-reactor-kinetics"
COOLER = ("Tcw", "Fw", "U")
TABLE = {
    (B, "Tcw"): "u",
    (B, "Fw"): "dT",
    (B, "U"): "T2 u",
    (C, "Tcw"): "u",
    (C, "Fw"): "dT T2 u",
    (C, "U"): "T2 u",
}
VERDICTS = [
    *((A, "Tj0", read, False) for read in ("T", "T Tj", "T Tj CA")),
    *((A, "Tj0", read, True) for read in ("T u", "T e")),
    *(
        (rig, unknown, f"T {second}", second in enough.split())
        for (rig, unknown), enough in TABLE.items()
        for second in ("dT", "T1", "T2", "u")
    ),
    *((rig, unknown, "T", False) for rig in (B, C) for unknown in COOLER),
    *((rig, " ".join(pair), "T dT", False) for rig in (B, C) for pair in combinations(COOLER, 2)),
    *((rig, each, "T dT u", True) for rig in (B, C) for each in (*COOLER, "Tcw Fw", "Fw U")),
    *((rig, "Tcw U", "T dT u", False) for rig in (B, C)),
    *((rig, "Tcw Fw U", "T dT u T2", True) for rig in (B, C)),
]


def judged(file, **at):
    space = Space(Equations(rig_of(file).model))
    found = detect(space, at)
    return found, " ".join(explain(space, found))


@pytest.mark.parametrize(("rig", "unknowns", "readings", "detectable"), VERDICTS)
def test_each_verdict_holds_in_any_units(rig, unknowns, readings, detectable):
    rng = np.random.default_rng(VERDICTS.index((rig, unknowns, readings, detectable)))
    file = design(rig, unknowns.split(), readings.split())
    for convert in (False, True):
        found, _ = judged(in_other_units(file, rng) if convert else file)
        assert found.point.settled
        assert (found.verdict == "yes") == detectable


@pytest.mark.parametrize(
    ("rig", "steady"),
    [
        (A, [0.5, 350, 320, 12.5]),
        (B, [350, 342.631579, 318.431579, 225.583117]),
        (C, [350, 1.456538, 0.528584, 345.936186, 322.633134, 136.745698]),
    ],
)
@pytest.mark.parametrize("with_initial", [True, False])
def test_the_steady_state_is_found(rig, steady, with_initial):
    file = example(rig)
    for state in () if with_initial else file["states"].values():
        del state["initial"]
    assert judged(file)[0].point.z[: len(steady)] == pytest.approx(steady, rel=1e-5)


@pytest.mark.parametrize(
    ("rig", "unknown", "readings", "shift"),
    [
        (A, "Tj0", "T", {"e": 1.25}),
        (B, "Tcw", "T dT", {"e": 14.96868}),
        (B, "U", "T dT", {"T2": 0.605, "e": -9.05605}),
        (C, "Tcw", "T dT", {"e": 9.73998}),
        (C, "U", "T dT", {"T2": 0.58167, "e": -5.66549}),
    ],
)
def test_what_drifts_unseen_is_named(rig, unknown, readings, shift):
    found, _ = judged(design(rig, [unknown], readings.split()))
    assert found.unseen == (pytest.approx({**shift, unknown: 1}, rel=1e-5),)


def test_the_controllers_output_is_among_the_cures():
    found, said = judged(design(A, ["Tj0"], ["T"]))
    assert found.cures == (("e",), ("u",), ("Tj0",))
    assert "u is the controller's output" in said


def test_two_missing_readings_are_cured_in_pairs():
    found, said = judged(design(B, ["Tcw", "U"], ["T"]))
    assert ("T2", "u") in found.cures
    assert "2 more readings" in said


def test_proportional_control_hides_nothing():
    file = design(A, ["Tj0"], ["T"])
    del file["states"]["e"]
    file["derived"]["u"]["value"] = "0.15 + 0.02 * (T - 350)"
    assert judged(file)[0].verdict == "yes"


def test_the_tank_passes_despite_its_tolerances():
    assert start_warning(rig_of(example("tank")).model) is None


@pytest.mark.parametrize("with_nominal", [True, False])
def test_scaling_all_three_flows_goes_unseen(with_nominal):
    file = example("tank-three-flows")
    for unknown in () if with_nominal else file["unknowns"].values():
        unknown.pop("nominal", None)
    warning = start_warning(rig_of(file).model)
    assert "Scaling all three of F1, F2 and F3 by one factor goes unseen at steady state" in warning
    assert "Not at a steady state, but yes" in warning


@pytest.mark.parametrize(
    ("rates", "reading", "verdict", "never"),
    [
        ({"x": "a * u - b * x"}, "x", "moving", ()),
        ({"x": "a * b * u - x"}, "x", "never", ("a", "b")),
        ({"x": "a * u - b * x", "w": "a - w"}, "x", "moving", ()),
        ({"x": "u - a * x", "w": "b - w"}, "x", "never", ("w", "b")),
        ({"x": "a * u - b * sqrt(x)", "w": "sqrt(x) - sqrt(w)"}, "w", "moving", ()),
        ({"x": "a * u - a * sqrt(x)", "w": "b * sqrt(x) - sqrt(w)"}, "w", "moving", ()),
        ({"x": "u - x^0.3 * exp(a + b) / 10"}, "x", "never", ("a", "b")),
        ({"x": "u - (a + b) * x / 60 * 60 + b * x"}, "x", "never", ("b",)),
        ({"x": "u - a * x - b * max(x - 3, 0)"}, "x", "moving", ()),
        ({"x": "u - a * tanh(x) - b * x + sin(x) * cos(x) / 9"}, "log(x)", "moving", ()),
    ],
)
def test_moving_inputs_are_told_from_never(rates, reading, verdict, never):
    found, said = judged(small(rates, [reading], "ab", "u"))
    assert (found.verdict, found.never) == (verdict, never)
    assert ("but yes with moving inputs" if verdict == "moving" else "can never determine") in said


def test_a_hidden_level_has_no_scale_when_all_four_constants_are_unknown():
    rates = {"h1": "k4 * u - k1 * sqrt(h1)", "h2": "k2 * sqrt(h1) - k3 * sqrt(h2)"}
    found, _ = judged(small(rates, ["h2"], ["k1", "k2", "k3", "k4"], "u"))
    assert found.never == ("h1", "k1", "k2", "k4")


@pytest.mark.parametrize(
    ("hidden", "verdict"),
    [({"p": "-p"}, "yes"), ({"p": "p"}, "never"), ({"p": "q", "q": "-p"}, "never"), ({"p": "0"}, "never")],
)
def test_a_hidden_mode_is_a_loss_unless_it_decays(hidden, verdict):
    assert judged(small({"x": "-x", **hidden}, ["x"], span=(-1, 1)))[0].verdict == verdict


def test_a_batch_is_judged_in_motion():
    found, said = judged(small({"x": "-k * x"}, ["x"], span=(0, 4), unknowns="k"))
    assert found.verdict == "yes"
    assert "there k would go unseen" in said
    assert judged(example("series-reaction"))[0].never == ("k1", "k3", "A0")


def test_only_a_special_point_that_was_asked_for_counts():
    file = small({"x": "k * u - x"}, ["x"], "k", "u", span=(-2, 2))
    assert judged(file)[0].verdict == "yes"
    assert judged(file, u=0.0)[0].verdict == "moving"
