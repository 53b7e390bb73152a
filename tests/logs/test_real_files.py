"""Files from real loggers, against what their sources say of them."""

import numpy as np
import pytest

from tests.logs.helpers import ns, read

FILES = {  # rows, first time, seconds from first to last, first values
    "formats/short.lvm": (
        10,
        "2013-02-19T09:51:40.727189",
        9 * 3.90625e-5,
        {"Excitation": 0.914018, "Response": 1.204792},
    ),
    "formats/with_comments.lvm": (
        9,
        "2020-08-07T09:47:02.101084",
        9.723275,
        {"Pressão ABS.": 1.833787, "Volume": 0},
    ),
    "formats/campbell_scientific_tao5.dat": (
        1272,
        "2014-11-02",
        1271 * 86400,
        {"BattV_Min": 13.46, "AirTC_Avg": -2.042},
    ),
    "formats/U23-001_HOBOware.csv": (1000, "2017-01-13T09:00", 999 * 3600, {"Temp": 31.44, "RH": 79.64}),
    "formats/qboxaqua.csv": (3312, "1970", 3311, {"Latest: Dissolved Oxygen": 7.5012852442}),
    "formats/18_2025_11_03.csv": (
        100,
        "2025-04-03T04:30",
        99 * 900,
        {"1. PAR": 0, "2. Temperature": -0.8641},
    ),
    "tclab/tclab_step_test.csv": (901, "1970", 900.02, {"T1": 22.84, "Q1": 50}),
    "tclab/tclab_sine_test_5min_period.csv": (901, "1970", 900.01, {"T2": 22.2}),
    "tracer-cstr/CMFR_example.xls": (167, "1970-01-01T16:25:21.561510", 830, {"red dye": 1.8293508291}),
    "two-tanks/Tank2.mat": (7500, "1970", 7499 * 4, {"u": 0.023704, "y_1": 0.385742, "y_2": 0.302734}),
}


@pytest.mark.parametrize("name", FILES)
def test_rows_times_and_first_values(shared, name):
    rows, start, length, first = FILES[name]
    log = read(shared / "data" / name, period="4" if name.endswith(".mat") else None)
    assert len(log.time) == rows
    assert 0 <= log.time[0] - ns(start) < 1000
    assert log.seconds[-1] == pytest.approx(length, rel=2e-5 if "CMFR" in name else 1e-5)
    assert {column: log.values[column][0] for column in first} == pytest.approx(first, abs=1e-6)


def test_what_is_no_reading(shared):
    assert read(shared / "data/tracer-cstr/CMFR_example.xls").skipped == [3, 31, 37]
    weather = read(shared / "data/formats/campbell_scientific_tao5.dat").values
    assert np.isnan(weather["PAR_Den_Avg"]).sum() == np.isnan(weather["PAR_Tot_Tot"]).sum() == 738
    assert all(np.nanmax(np.abs(values)) < 7999 for values in list(weather.values())[-5:])
