"""Table 4 of Collins, Selekwa, Walker and Palanki (2005), from the shipped CSTR."""

import numpy as np
import pytest

from rigsense.errors import InputError
from tests.analysis.rigs import example, rig_of, small
from tests.fit.logs import CSTR_TRUE, cstr_run, cstr_steady, fitted, values, write

BEST = (0, 0.25, 0.75, 3)
CASES = [
    BEST,
    (0, 0.25, 1, 3),
    (0, 0.25, 1, 1.75),
    (0, 1.75, 2.25, 3),
    (0, 0.25, 2.25, 3),
    (1, 1.75, 2.25, 3),
]


@pytest.fixture(scope="module")
def cstr():
    return rig_of(example("cstr"))


def settled(path, flows, rows):
    _, x2, x3 = np.repeat([cstr_steady(qc) for qc in flows], rows, axis=0).T
    return write(path, time=2.0 * np.arange(len(x2)), qc=np.repeat(flows, rows), x2=x2, x3=x3)


@pytest.mark.parametrize("flows", CASES)
def test_the_true_changes_are_recovered_from_a_log_for_each_point(cstr, tmp_path, flows):
    found = fitted(cstr, *(settled(tmp_path / f"{qc}.csv", [qc], 10) for qc in flows))
    assert found.data == "steady"
    assert values(found) == pytest.approx(CSTR_TRUE, abs=1e-6)


def test_a_table_of_the_printed_readings_is_enough(cstr, tmp_path):
    x2 = [8.64811766, 7.01604241, 5.80760017, 4.58351490]
    x3 = [8.64811766, 4.65431601, 1.95800008, -0.24422157]
    found = fitted(cstr, write(tmp_path / "table.csv", time=[0, 2, 4, 6], qc=BEST, x2=x2, x3=x3), steady=True)
    assert values(found) == pytest.approx(CSTR_TRUE, abs=1e-4)
    assert "Each of the 4 rows" in " ".join(found.summary)


def test_the_stacked_ekf_recovers_them_too(cstr, tmp_path):
    found = fitted(cstr, settled(tmp_path / "log.csv", BEST, 10), ekf=True)
    assert values(found) == pytest.approx(CSTR_TRUE, abs=1e-4)


def test_poor_points_leave_open_what_the_paper_found_them_to(cstr, tmp_path):
    found = fitted(cstr, settled(tmp_path / "log.csv", CASES[-1], 10))
    assert found.open == ["phi", "beta", "gamma", "x2f"]


@pytest.mark.parametrize("steady", [True, None])
def test_a_noisy_run_through_the_points_gives_intervals_that_hold_the_truth(cstr, tmp_path, steady):
    columns, rng = cstr_run(BEST, 150), np.random.default_rng(1)
    for name in ("x2", "x3"):
        columns[name] = columns[name] + rng.normal(0, 0.001, 600)
    columns["x2"][400] += 1
    found = fitted(cstr, write(tmp_path / "run.csv", **columns), steady=steady)
    assert found.data == ("steady" if steady else "transient")
    assert [point.inputs["qc"].value for point in found.stretches] == (list(BEST) if steady else [])
    assert not found.open
    for estimate, true in zip(found.unknowns.values(), CSTR_TRUE, strict=True):
        assert abs(estimate.value - true) < estimate.high - estimate.low


def test_a_log_that_never_settles_is_refused(tmp_path):
    rig = rig_of(small({"x": "k"}, ["x"], "k", span=(0, 40)))
    time = np.arange(200) / 10
    with pytest.raises(InputError, match="no steady stretch"):
        fitted(rig, write(tmp_path / "ramp.csv", time=time, y1=time), steady=True)


def test_a_slow_rig_whose_input_changes_often_is_not_taken_for_steady(tmp_path):
    rig = rig_of(small({"x": "k * u / 1000"}, ["x"], "k", "u"))
    u = np.repeat(np.random.default_rng(0).uniform(1, 3, 60), 10)
    x = 1 + 1.5e-4 * (np.cumsum(u) - u)
    found = fitted(rig, write(tmp_path / "slow.csv", time=np.arange(600) / 10, u=u, y1=x))
    assert found.data == "transient"
    assert values(found) == pytest.approx([1.5], rel=1e-5)
