import math
import random

import numpy as np
import pint
import pytest

from rigsense.model.evaluate import evaluate, function
from rigsense.rig import loads
from tests.rig.samples import TANK, TOP, refusal, tank_with

PLAIN = TOP + '[constants]\nlambda = 2\ne = 3\n[states.S]\nrange = [0, 9]\nrate = "{}"\n'
WARM = (
    TOP
    + """
[constants]
E = "8750 K"
T0 = "294.15 K"
room = "21 degC"
tau = "10 s"
[states.T]
unit = "degC"
range = [0, 100]
rate = "{rate}"
[unknowns.U]
unit = "degF"
range = [32, 212]
[unknowns.b]
unit = "K"
range = [-2, 2]
[derived.d]
unit = "{unit}"
value = "{value}"
"""
)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-S^2", -16),
        ("2^3^2 + 0 * S", 512),
        ("S ** -0.5", 0.5),
        ("S / 2 / 2 - 1 - 1", -1),
        ("lambda * -S + e", -5),
        ("min(S, 9, e) + max(-S, 0) + abs(1 - S)", 6),
        ("log(exp(S)) + sqrt(S) + t", 13),
        ("lambda^S", 16),
        ("1.5e-1 * S + .4", 1),
    ],
)
def test_arithmetic(text, value):
    rate = loads(PLAIN.format(text)).model.states[0].rate
    assert evaluate(rate, {"S": 4.0}, 7.0) == pytest.approx(value)
    assert function([rate], ["S"])(7.0, [4.0]) == [pytest.approx(value)]


def test_outside_its_domain_an_expression_is_nan():
    rate = loads(PLAIN.format("sqrt(S) / (S - 1)")).model.states[0].rate
    assert np.isnan(evaluate(rate, {"S": np.array([-1.0, 4.0])})).tolist() == [True, False]
    assert math.isnan(function([rate], ["S"])(0.0, [-1.0])[0])


@pytest.mark.parametrize(
    ("text", "mend"),
    [
        ("2 S", "operator is missing"),
        ("(S + 1", "never closed"),
        ("S +", "missing at the end"),
        ("ln(S)", "Write log"),
        ("0,5 * S", "decimal point"),
        ("min(S)", "two or more"),
        ("s * 2", "Did you mean S"),
        ("S / (e - 3)", "no finite value"),
        ("S * 9^9^9^9", "no finite value"),
        ("(-e)^0.5", "no finite value"),
        ("S > 1", "cannot be used here"),
        ("__import__('os')", "not a function"),
        ("S.real", "cannot be used here"),
        ("(" * 500 + "S" + ")" * 500, "nested"),
        ("-" * 3000 + "S", "nested"),
        ("+".join("S" * 1500), "operations deep"),
        ("S" * 5000, "characters long"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_expression_is_refused_with_its_mend(text, mend):
    assert mend in refusal(PLAIN.format(text))


def test_without_units_rates_and_time_follow_the_time_unit():
    text = PLAIN.format("t * S").replace('step = "1 s"', 'step = 0.5\ntime_unit = "min"') + "disturbance = 6"
    model = loads(text).model
    assert (model.step, model.states[0].disturbance) == (30, 0.1)
    assert evaluate(model.states[0].rate, {"S": 3.0}, 120.0) == pytest.approx(2 * 3 / 60)


def test_unit_factors_are_folded_into_one():
    rate = loads(TANK).model.states[0].rate
    assert (rate.op, rate.args[0].value, rate.args[1].op) == ("mul", pytest.approx(1000 / 60 / 400), "sub")


@pytest.mark.parametrize(
    ("rate", "mend"),
    [
        ("F1 + F2 - F3", "must convert to cm/s"),
        ("(F1 + h) / A", "cannot be added"),
        ("exp(h)", "plain number"),
    ],
)
def test_a_wrong_dimension_is_refused(rate, mend):
    assert mend in refusal(tank_with(("(F1 + F2 - F3) / A", rate)))


@pytest.mark.parametrize(
    ("value", "unit", "expected"),
    [
        ("T", "degC", 50),
        ("T", "K", 323.15),
        ("T", "degF", 122),
        ("T0", "degC", 21),
        ("T + b", "degC", 51),
        ("T - room", "degC", 29),
        ("T - T0", "degC", 29),
        ("T - U", "degF", 54),
        ("(T + U) / 2", "degC", 35),
        ("max(T, room)", "degC", 50),
        ("abs(U - T)", "degC", 30),
        ("b", "degC", 1),
        ("exp(-E / T)", "", math.exp(-8750 / 323.15)),
        ("(T / T0)^4", "", (323.15 / 294.15) ** 4),
    ],
)
def test_temperatures_and_their_differences(value, unit, expected):
    model = loads(WARM.format(rate="(room - T) / tau", value=value, unit=unit)).model
    assert evaluate(model.derived[0].value, {"T": 50, "U": 68, "b": 1}) == pytest.approx(expected, rel=1e-12)


def test_a_derived_difference_in_celsius_stays_a_difference():
    rate = loads(WARM.format(rate="-d / tau", value="T - room", unit="degC")).model.states[0].rate
    assert evaluate(rate, {"T": 50}) == pytest.approx(-2.9)


def test_celsius_used_as_a_difference_is_refused():
    assert "as if it were a difference" in refusal(WARM.format(rate="-T / tau", value="T", unit="K"))
    assert "adds temperatures" in refusal(WARM.format(rate="0", value="T + U", unit="degC"))


def test_derived_values_may_come_in_any_order_but_not_in_a_circle():
    text = PLAIN.format("a") + '[derived.a]\nvalue = "b + 1"\n[derived.b]\nvalue = "2 * {}"\n'
    assert evaluate(loads(text.format("S")).model.states[0].rate, {"S": 4}) == 9
    assert "a uses b uses a" in refusal(text.format("a"))


def test_derived_values_that_double_the_tree_are_refused():
    chain = "".join(f'[derived.d{i + 1}]\nvalue = "d{i} * d{i}"\n' for i in range(100))
    assert "written out" in refusal(PLAIN.format("d100") + '[derived.d0]\nvalue = "S"\n' + chain)


def test_active_is_a_condition_on_readings():
    def with_active(condition):
        return tank_with(("[constants]", f'active = "{condition}"\n[constants]\nh_min = "30 mm"'))

    active = loads(with_active("h_min < level <= 3 * h_min and not (F2 == 0 or F2 > F3)")).active
    readings = {"level": np.array([2.9, 3.1, 9.1, 5, np.nan]), "F2": np.array([1, 1, 1, 0, 1]), "F3": 1}
    assert evaluate(active, readings).tolist() == [False, True, False, False, False]
    assert "[constants]" in refusal(with_active("level > 3"))
    assert "not a sensor" in refusal(with_active("h > h_min"))
    assert "not a condition" in refusal(with_active("level"))


def test_random_expressions_agree_with_pint():
    registry, chance = pint.UnitRegistry(), random.Random(1)
    units = {"a": "cm", "b": "m", "c": "inch", "k": "mm"}
    values = {"a": 37.0, "b": 0.81, "c": 12.5, "k": 420.0}

    def length(depth):
        if depth == 0:
            name = chance.choice(list(units))
            return name, registry.Quantity(values[name], units[name])
        (x, p), (y, q), (z, r) = (length(chance.randrange(depth)) for _ in range(3))
        return chance.choice(
            [
                (f"({x} + {y})", p + q),
                (f"({x} - 0.37 * {y})", p - 0.37 * q),
                (f"(-{x} * {y} / (k + abs({z})))", -p * q / (registry("420 mm") + abs(r))),
                (f"sqrt({x}^2 + {y} * {y})", (p**2 + q * q) ** 0.5),
                (f"min({x}, -{y})", min(p, -q)),
                (f"({x} * tanh({y} / k))", p * math.tanh((q / registry("420 mm")).m_as(""))),
            ]
        )

    cases = [length(4) for _ in range(150)]
    text = TOP + '[constants]\nk = "420 mm"\n'
    text += "".join(f'[states.{name}]\nunit = "{units[name]}"\nrange = [0, 99]\nrate = 0\n' for name in "abc")
    text += "".join(f'[derived.d{i}]\nunit = "ft"\nvalue = "{case[0]}"\n' for i, case in enumerate(cases))
    for derived, (formula, expected) in zip(loads(text).model.derived, cases, strict=True):
        assert evaluate(derived.value, values) == pytest.approx(expected.m_as("ft"), abs=1e-11), formula
