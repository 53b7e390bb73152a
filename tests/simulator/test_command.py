"""`rigsense simulate`, and the manual's examples of it."""

import csv
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet
import pytest
from typer.testing import CliRunner

from rigsense import examples
from rigsense.cli.app import build
from rigsense.errors import InputError

MANUAL = Path(__file__).parents[2] / "docs" / "simulator.md"


@pytest.fixture
def rigsense(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tank.toml").write_bytes(examples.path("tank").read_bytes())

    def run(line):
        result = CliRunner().invoke(build(), shlex.split(line), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result

    return run


def rows(name):
    with open(name, newline="") as file:
        return list(csv.DictReader(file))


def test_replay_holds_the_truth_of_a_simulated_log(rigsense):
    rigsense('simulate tank.toml --duration "5 min" --noise edge --seed 3 --set "h=120 mm"')
    rigsense("replay tank.toml tank-simulated.csv -o result.csv")
    log, result = rows("tank-simulated.csv"), rows("result.csv")
    assert len(log) == 3000 and log[0]["h_true"] == "12" and log[-1]["time"] == "299.9"
    for truth, row in zip(log, result, strict=True):
        assert row["fault"] == "0"
        for name in ("h", "C", "F1", "F2", "F3", "net_flow"):
            assert float(row[f"{name}_low"]) <= float(truth[f"{name}_true"]) <= float(row[f"{name}_high"])


def test_faults_take_units_and_json_gives_their_sizes(rigsense):
    faults = '--fault "jump F1 by -100 mL/min at 500 ms" --fault "spike level at 1" --fault "dead F2 at 1"'
    said = json.loads(rigsense(f"simulate tank.toml -o log.parquet --duration 2 --json {faults}").stdout)
    assert [fault["size"] for fault in said["faults"]] == [-0.1, 1.0, None]
    table = pyarrow.parquet.read_table("log.parquet").to_pydict()
    assert table["F1_true"][5] - table["F1_true"][4] == pytest.approx(-0.1)
    assert table["F2"][9] > 0 and table["F2"][10] is None


def test_it_warns_of_a_register_too_coarse_for_its_noise(rigsense):
    Path("coarse.toml").write_text(Path("tank.toml").read_text().replace("scale = 0.001", "scale = 0.1"))
    assert (
        "F3's register rounds by up to 0.0151 L/min" in rigsense("simulate coarse.toml --duration 1").stderr
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--set F1", "NAME=VALUE"),
        ("--set F22=1", "Did you mean F2"),
        ("--set h=99", "allows 2 to 30 cm"),
        ('--set "h=5 at 10"', "use --fault"),
        ('--set "F2=3 kg"', "wrong kind of unit"),
        ('--fault "jump F1"', "KIND NAME"),
        ('--fault "melt F1 at 1"', "KIND is one of"),
        ('--fault "ramp F1 at 1"', "over TIME"),
        ('--fault "dead h at 1"', "Choose from: F2, F3, level, conductivity"),
        ('--fault "dead level by 1 at 1"', "no size"),
        ('--fault "jump h at 1 for 2"', "happens once"),
        ('--fault "invalid level at 1"', "no `valid` range"),
        ('--fault "jump F1 at -1"', "negative"),
        ('--fault "jump F1 at 1 h"', "after the log's end"),
        ("--duration 0", "no time at all"),
        ('--duration "900 d"', "the most is"),
        ("-o tank.toml", ".csv or a .parquet"),
        ("--serve -o tank.toml", "an input of this command"),
        ("-o absent/log.csv", "cannot write"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(rigsense, arguments, words):
    with pytest.raises(InputError, match=re.escape(words)):
        rigsense(f"simulate tank.toml {arguments}")
    assert [path.name for path in Path().iterdir()] == ["tank.toml"]


def test_a_file_is_replaced_only_when_it_is_named(rigsense):
    Path("tank-simulated.csv").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        rigsense("simulate tank.toml")
    assert Path("tank-simulated.csv").read_text() == "mine"


def test_served_devices_are_read_through_the_rig_file_that_it_writes(rigsense):
    command = [sys.executable, "-m", "rigsense", "simulate", "tank.toml", "--serve", "--set", "h=20"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert any("rigsense run tank-simulated.toml" in line for line in server.stdout)
            assert re.search(r"level.* (19\.9|20\.0)", rigsense("probe tank-simulated.toml").stdout)
        finally:
            server.terminate()
    assert server.returncode == 0


def test_the_manuals_examples_run(rigsense):
    lines = re.findall(r"^    rigsense (.*)", MANUAL.read_text(), re.MULTILINE)
    assert len(lines) >= 4
    for line in lines:
        if not line.startswith("run "):
            rigsense(line + " --duration 0.1" * ("--serve" in line))
