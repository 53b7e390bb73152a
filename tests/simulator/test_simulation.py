"""The simulated truth obeys the rig file, is accurate, and breaks as it is told to."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from rigsense import examples
from rigsense.errors import InputError
from rigsense.model.evaluate import function
from rigsense.rig import load, loads
from rigsense.simulator import simulation as simulation_module
from rigsense.simulator.raw import departures, raw_values, simulation_of
from rigsense.simulator.scenario import Fault, Scenario, Setting
from rigsense.simulator.simulation import Simulation, simulate

SECOND = 10**9
TANK = load(examples.path("tank"))
EVERYTHING = loads(
    """
format = 1
name = "everything"
step = "500 ms"
[states.x]
range = [0, 10]
initial = [2, 3]
rate = "0.01 * (u + dial + valve + k - x)"
disturbance = 0.002
[unknowns.k]
range = [0, 2]
drift = 1e-3
[inputs.u]
range = [0, 6]
slew = 0.02
noise = 0.01
tolerance = 0.1
drift = 1e-4
[inputs.valve]
range = [0, 4]
hold = true
tolerance = 0.1
drift = 1e-3
[inputs.dial]
range = [0, 2]
source = "manual"
default = 0.5
[sensors.late]
measures = "x"
delay = 2
noise = 1e-9
[sensors.rough]
measures = "2 * x"
noise = 0.01
relative_noise = 0.02
[sensors.skewed]
measures = "x"
noise = 1e-9
gain_tolerance = 0.05
[sensors.gauss]
measures = "x"
sigma = 0.1
""",
    "everything",
)


def columns(rig, run):
    truth = {quantity.name: run.truth[:, i] for i, quantity in enumerate(rig.model.quantities)}
    shown = np.where(run.present, run.values, np.nan)
    return truth, {channel.name: shown[:, i] for i, channel in enumerate(rig.channels)}


@pytest.mark.parametrize("seed", range(3))
def test_truth_and_readings_keep_to_each_declared_limit(seed):
    truth, read = columns(EVERYTHING, simulate(EVERYTHING.model, 2000, Scenario(seed=seed, noise="edge")))
    x = truth["x"]
    assert 2 <= x[0] <= 3
    assert 0.5e-3 < np.abs(np.diff(truth["k"])).max() / 0.5 <= 1e-3
    assert 0.01 < np.abs(np.diff(truth["u"])).max() / 0.5 <= 0.02
    assert np.abs(read["u"] - truth["u"]).max() <= 0.11
    assert np.ptp(read["valve"] - truth["valve"]) < 1e-12 and np.ptp(truth["valve"]) > 0.1
    assert read["dial"][0] == 0.5 and np.isnan(read["dial"][1:]).all()
    assert np.isnan(read["late"][:4]).all()
    np.testing.assert_allclose(read["late"][4:], x[:-4], atol=1e-8)
    share = np.abs(read["rough"] - 2 * x) / (0.01 + 0.02 * np.minimum(2 * x, read["rough"]))
    assert 0.95 < share.min() <= share.max() <= 1
    gain = read["skewed"] / x - 1
    assert np.ptp(gain) < 1e-8 and 0 < abs(gain[0]) <= 0.05
    assert np.std(read["gauss"] - x) == pytest.approx(0.1, rel=0.1)
    middle = {name: (values[1:] + values[:-1]) / 2 for name, values in truth.items()}
    rate = 0.01 * (middle["u"] + middle["dial"] + truth["valve"][:-1] + middle["k"] - middle["x"])
    assert 0.001 < np.abs(np.diff(x) / 0.5 - rate).max() <= 0.002


@pytest.mark.parametrize("name", ["tank", "two-tanks", "reactor", "stiff-heater", "monod"])
def test_examples_stay_in_range_and_move(name):
    rig = load(examples.path(name))
    simulation = simulation_of(rig, Scenario(seed=1))
    (block,) = simulation.blocks(20_000 if name == "tank" else 600)
    assert departures(rig, simulation) == []
    for state, course in zip(rig.model.states, block.truth.T, strict=False):
        assert state.range[0] < course.min() < course.max() < state.range[1]


def test_agrees_with_another_integrator():
    model = TANK.model
    run = simulate(model, 600, Scenario(settings=(Setting("h", 5), Setting("C", 1))))
    seconds = run.times_ns / 1e9
    rates = function([state.rate for state in model.states], ["h", "C", "F1", "F2", "F3"])

    def rate(t, x):
        return rates(t, [*x, *(np.interp(t, seconds, run.truth[:, i]) for i in (2, 3, 4))])

    other = solve_ivp(rate, (0, seconds[-1]), [5, 1], t_eval=seconds, rtol=1e-12, atol=1e-13, max_step=0.1)
    np.testing.assert_allclose(run.truth[:, :2], other.y.T, atol=1e-8, rtol=0)


def test_an_input_stays_between_any_two_polls():
    simulation = simulation_of(TANK, Scenario(noise="none"), polled=True)
    truth = simulation.truth(np.arange(0, 300 * SECOND, SECOND // 100))
    windows = np.lib.stride_tricks.sliding_window_view(simulation.read(0, truth).values, 26)
    ends = windows[:, [0, -1]]
    assert np.ptp(windows) > 0.05
    assert (windows.max(axis=1) <= ends.max(axis=1) + 1e-12).all()
    assert (windows.min(axis=1) >= ends.min(axis=1) - 1e-12).all()


def test_register_rounding_fits_within_the_noise():
    (noisy,), (clean,) = (simulation_of(TANK, Scenario(noise=kind)).blocks(3000) for kind in ("edge", "none"))
    for i, channel in enumerate(TANK.channels):
        raw = raw_values(TANK, i, noisy.values[:, i])
        error = channel.calibration.physical(raw) - clean.values[:, i]
        assert 0.9 < np.abs(error).max() / TANK.model.channels[i].errors.noise <= 1
        assert np.allclose(raw * 1000, np.round(raw * 1000), rtol=0) == (channel.table == "inputs")


def test_the_seed_alone_fixes_the_run(monkeypatch):
    faults = (Fault("frozen", "rough", 20 * SECOND, end_ns=60 * SECOND), Fault("spike", "gauss", 9 * SECOND))
    whole = simulate(EVERYTHING.model, 200, Scenario(seed=4, faults=faults))
    assert not np.allclose(whole.truth, simulate(EVERYTHING.model, 200, Scenario(seed=5)).truth)
    monkeypatch.setattr(simulation_module, "BLOCK_STEPS", 7)
    parts = simulate(EVERYTHING.model, 200, Scenario(seed=4, faults=faults))
    np.testing.assert_allclose(parts.values[whole.present], whole.values[whole.present], atol=1e-8)


def test_later_settings_are_reached_as_fast_as_the_file_allows():
    settings = (Setting("u", 1), Setting("u", 2, 10 * SECOND), Setting("dial", 1.5, 20 * SECOND + 1))
    truth, read = columns(EVERYTHING, simulate(EVERYTHING.model, 200, Scenario(settings=settings)))
    assert (truth["u"][:21] == 1).all() and truth["u"][130:] == pytest.approx(2)
    assert np.diff(truth["u"]).max() <= 0.01
    assert np.flatnonzero(np.isfinite(read["dial"])).tolist() == [0, 41]
    assert truth["dial"][40:42].tolist() == [0.5, 1.5]


def faulty(*arguments, **options):
    """How the truth and readings differ from a healthy run's, and the readings themselves."""
    steady = tuple(Setting(name, value) for name, value in {"F1": 0.4, "F2": 0.6, "F3": 1.0}.items())
    runs = [
        columns(TANK, simulate(TANK.model, 50, Scenario(settings=steady, faults=faults)))
        for faults in ((), (Fault(*arguments, **options),))
    ]
    changes = [{name: bad[name] - good[name] for name in good} for good, bad in zip(*runs, strict=True)]
    return *changes, runs[1][1]


def test_an_unknown_ramps_and_is_mended():
    truth, _, _ = faulty("ramp", "F1", SECOND, 0.2, ramp_ns=2 * SECOND, end_ns=4 * SECOND)
    assert truth["F1"][[10, 20, 30, 39, 40]] == pytest.approx([0, 0.1, 0.2, 0.2, 0])
    assert truth["h"][-1] == pytest.approx(0.4 / 24)


def test_an_input_fault_is_missed_by_its_readings():
    truth, read, _ = faulty("jump", "F2", SECOND, -0.2)
    assert truth["F2"][[9, 10]] == pytest.approx([0, -0.2])
    assert np.abs(read["F2"]).max() < 1e-12


def test_a_state_jumps_and_a_sensor_lies():
    truth, read, _ = faulty("jump", "h", SECOND, 2.0)
    assert truth["h"][[9, 10, 49]] == pytest.approx([0, 2, 2]) and read["level"][10] == pytest.approx(2)
    truth, read, _ = faulty("jump", "level", SECOND, 2.0)
    assert not truth["h"].any() and read["level"][[9, 10, 49]] == pytest.approx([0, 2, 2])


def test_spoilt_readings():
    window = {"start_ns": SECOND, "end_ns": 2 * SECOND}
    assert np.flatnonzero(faulty("spike", "level", SECOND)[1]["level"]).tolist() == [10]
    frozen = faulty("frozen", "level", **window)[2]["level"]
    assert np.flatnonzero(frozen == frozen[9]).tolist() == list(range(9, 20))
    for kind, spoilt in (("dead", np.isnan), ("nan", np.isnan), ("invalid", np.isinf)):
        assert np.flatnonzero(spoilt(faulty(kind, "level", **window)[2]["level"])).tolist() == [
            *range(10, 20)
        ]


def test_a_fault_injected_on_the_way_gives_the_same_truth():
    fault = Fault("jump", "F1", 20 * SECOND + 7, 0.1)
    times = np.arange(21, 60) * SECOND
    later = Simulation(TANK.model)
    later.truth(np.array([20 * SECOND]))
    later.inject(fault)
    planned = Simulation(TANK.model, Scenario(faults=(fault,)))
    np.testing.assert_allclose(later.truth(times).values["h"], planned.truth(times).values["h"], atol=1e-9)


def one_state(rate):
    states = f'[states.V]\nrange = [0, 10]\nrate = "{rate}"\n[sensors.s]\nmeasures = "V"\nnoise = 0.1\n'
    return loads(f'format = 1\nname = "one"\nstep = "1 s"\n{states}', "one")


def test_a_state_that_must_leave_its_range_is_reported():
    rig = one_state("0.1")
    simulation = simulation_of(rig, Scenario(settings=(Setting("V", 5),)))
    (block,) = simulation.blocks(100)
    assert block.truth[-1, 0] == 10
    assert departures(rig, simulation)[0].startswith("V reached the end of its range by 51 s")


def test_equations_that_cannot_be_integrated_are_refused():
    with pytest.raises(InputError, match="cannot be integrated on from 0 s, where V = 5"):
        simulate(one_state("sqrt(V - 6)").model, 10, Scenario(settings=(Setting("V", 5),)))
