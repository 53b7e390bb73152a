"""The bank of high-gain filters against the plain one, the cracker, and an unknown function's curve."""

import json

import numpy as np
import pytest
from scipy.optimize import fsolve

from rigsense.errors import InputError
from rigsense.model.evaluate import evaluate
from rigsense.offline import function_curve
from rigsense.offline.options import LogOptions
from rigsense.rig import loads
from tests.kinds import chains
from tests.kinds.support import example, observer, path, readings, run


def test_the_bank_is_quiet_like_the_plain_filter_and_quick_like_a_high_gain():
    plain = chains.jump_figures("plain", 0)
    assert plain[0] < 0.0015
    assert plain[1:] == pytest.approx((17.4, 5.0), rel=0.1)
    for seed in range(3):
        rms, within, integral = chains.jump_figures("bank", seed)
        assert rms < 0.005
        assert within < 3
        assert integral < plain[2] / 4


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("fixed at 2", (0.0021, 3.4, 1.30)),
        ("fixed at 5", (0.015, 1.35, 0.73)),
        ("bank, as in the source", (0.019, 1.15, 0.68)),
    ],
)
def test_the_other_filters_trade_noise_for_speed(name, expected):
    assert chains.jump_figures(name, 0) == pytest.approx(expected, rel=0.2)


def test_the_cracker_has_its_steady_state():
    model = example("cracker").model

    def at(x):
        states = {state.name: value for state, value in zip(model.states, x, strict=True)}
        return states | {"Kor": chains.burning_rate(x[0]), "Fcf": 0.0005, "Rai": 26}

    steady = fsolve(lambda x: [evaluate(state.rate, at(x)) for state in model.states], [945, 775, 0.35, 1.1])
    assert steady == pytest.approx([946.14, 776.19, 0.3457, 1.1201], rel=1e-3)
    derived = {each.name: evaluate(each.value, at(steady)) for each in model.derived}
    assert (derived["Ctf"], derived["Ofg"]) == pytest.approx((0.4187, 0.0968), rel=1e-3)


def test_the_bank_follows_the_cracker():
    times, air, _, states = (part[:1500] for part in chains.cracker_day())
    rig, read = example("cracker"), states[:, :2] + np.random.default_rng(0).normal(0, 0.2, (1500, 2))
    rows = readings(rig, Rai=(times, air), Trg=(times, read[:, 0]), Tra=(times, read[:, 1]))
    result = run(observer(rig), rows, len(times))
    assert not result.findings
    assert result.value[-1, :4] == pytest.approx(states[-1], rel=0.05)
    assert result.value[-1, 4] == pytest.approx(chains.burning_rate(states[-1, 0]), rel=0.25)


def test_the_crackers_burning_rate_is_recovered(tmp_path):
    rate, coking, energy, curve = chains.cracker_figures(tmp_path, 0)
    assert rate < 0.05
    assert coking < 1e-4
    assert energy == pytest.approx(chains.ENERGY, rel=0.15)
    at, value, low, high = np.array(curve.points).T
    assert value == pytest.approx(chains.burning_rate(at), rel=0.05)
    assert (low < chains.burning_rate(at)).all() and (chains.burning_rate(at) < high).all()
    assert not curve.notes


SPRING = """
format = 1
name = "spring"
step = 0.05
states.x = { range = [-3, 3], rate = "v" }
states.v = { range = [-3, 3], rate = "force - 0.5 * v + PUSH * sin(0.6 * t)" }
unknowns.force = { range = [-3, 3] }
sensors.x = { measures = "x", sigma = 0.002 }
"""


def spring(folder, push):
    times = np.arange(700) * 0.05
    truth = path(lambda t, x: [x[1], -np.tanh(2 * x[0]) - 0.5 * x[1] + push * np.sin(0.6 * t)], (0, 0), times)
    read = truth[:, 0] + np.random.default_rng(0).normal(0, 0.002, len(times))
    np.savetxt(folder / "log.csv", np.column_stack([times, read]), "%.6f", ",", header="time,x", comments="")
    (folder / "rig.toml").write_text(SPRING.replace("PUSH", str(push)))
    return loads(SPRING.replace("PUSH", str(push)), "rig.toml"), [folder / "log.csv"], LogOptions()


def test_fit_recovers_a_bent_curve_of_both_signs(cli, tmp_path):
    spring(tmp_path, 0.85)
    done = cli(
        "fit", "rig.toml", "log.csv", "--function", "force", "--of", "x", "--json", "--report", "c.html"
    )
    found = json.loads(done.stdout)
    at, value = np.array([(point["at"], point["value"]) for point in found["points"]]).T
    assert np.ptp(at) > 2
    assert value == pytest.approx(-np.tanh(2 * at), abs=0.03)
    assert found["arrhenius"] is None
    assert "force against x" in (tmp_path / "c.html").read_text(encoding="utf-8")


def test_a_state_that_hardly_moves_gives_a_warning(tmp_path):
    assert "Vary x more" in function_curve.recover(*spring(tmp_path, 0), "force", "x").text()


@pytest.mark.parametrize(
    ("name", "of", "message"),
    [("x", "x", "not one of the rig's unknowns: force"), ("force", "y", "not one of the rig's states: x, v")],
)
def test_a_wrong_name_is_refused(tmp_path, name, of, message):
    with pytest.raises(InputError, match=message):
        function_curve.recover(*spring(tmp_path, 0), name, of)
