"""`fit` as a user meets it."""

import json
from pathlib import Path

import numpy as np
import pytest
import tomlkit

from rigsense.errors import InputError
from rigsense.rig import load
from tests.analysis.commands import follow, rigsense
from tests.analysis.rigs import ODD, small
from tests.fit.logs import write


@pytest.fixture(autouse=True)
def experiment(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file = small({"x": "u - k * x"}, ["x"], ["k", "unused"], "u")
    Path("rig.toml").write_text("# My rig\n" + tomlkit.dumps(file))
    time = np.arange(100) / 10
    write(Path("log.csv"), time=time, u=3, y1=2 - np.exp(-1.5 * time))


def test_the_manual():
    follow("fit.md")


def test_the_result_goes_to_json_a_page_and_the_rig_file():
    found = json.loads(rigsense("fit rig.toml log.csv --json --report fit.html -o rig.toml"))
    k = found["unknowns"]["k"]
    assert k["low"] < 1.5 < k["high"] and k["value"] == pytest.approx(1.5, rel=1e-5)
    assert found["open"] == ["unused"]
    assert "y1 in log.csv: reading less model" in Path("fit.html").read_text(encoding="utf-8")
    rig = load(Path("rig.toml"))
    assert rig.text.startswith("# My rig\n")
    assert [unknown.nominal for unknown in rig.model.unknowns] == [pytest.approx(1.5, rel=1e-5), None]


def test_a_function_is_recovered_and_plotted():
    time = np.arange(2000) / 10
    x, slope = 2 + np.sin(time / 5), np.cos(time / 5) / 5
    write(Path("log.csv"), time=time, u=slope + x / 2, y1=x)
    Path("rig.toml").write_text(tomlkit.dumps(small({"x": "u - loss"}, ["x"], ["loss"], "u")))
    curve = json.loads(rigsense("fit rig.toml log.csv --function loss --of x --json --report curve.html"))
    assert all(point["value"] == pytest.approx(point["at"] / 2, abs=0.03) for point in curve["points"])
    assert "loss against x" in Path("curve.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("how", ["", "--ekf", "--steady --regularise svd"])
@pytest.mark.parametrize("name", ODD)
def test_every_rig_gets_an_answer_or_a_reason(name, how):
    Path("odd.toml").write_text(tomlkit.dumps(ODD[name]))
    write(Path("flat.csv"), time=np.arange(40) / 10, u=1, e=1, y1=0.5)
    try:
        assert rigsense(f"fit odd.toml flat.csv {how}").startswith(("The data", "The rig has no unknowns"))
    except InputError as error:
        hopeless = {"no sensors": "no usable reading", "vast slopes": "`nominal`"}
        assert hopeless.get(name, "EKF diverged") in str(error)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--ekf --regularise ridge", "no regulariser"),
        ("--keep 1", "--keep goes with"),
        ("--regularise svd --keep 3", "has 2 unknowns"),
        ("--regularise ridge --spread 0", "above zero"),
        ("--regularise ridge --spread nan", "above zero"),
        ("--function k", "go together"),
        ("--function k --of x -o new.toml", "only --report and --json"),
        ("--column u=none", "no usable reading of the input u"),
        ("-o log.csv", "input of this command"),
    ],
)
def test_bad_requests_are_refused_with_the_mend(flags, words):
    with pytest.raises(InputError, match=words):
        rigsense(f"fit rig.toml log.csv {flags}")
