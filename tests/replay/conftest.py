import json

import pytest

from tests.logs.helpers import command  # noqa: F401
from tests.replay.rigs import RIG, log_text, rows_of


@pytest.fixture(autouse=True)
def rig_and_log(tmp_path):
    (tmp_path / "rig.toml").write_text(RIG)
    (tmp_path / "log.csv").write_text(log_text())


@pytest.fixture
def replay(command, tmp_path):  # noqa: F811
    """Replays a log, given as text or as files, and gives the result's rows and the summary."""

    def run(log, *flags, rig=RIG):
        (tmp_path / "rig.toml").write_text(rig)
        if isinstance(log, str):
            (tmp_path / "log.csv").write_text(log, encoding="utf-8")
            log = ["log.csv"]
        done = command("replay", "rig.toml", *log, "-o", "out.csv", "--json", *flags)
        return rows_of(tmp_path / "out.csv"), json.loads(done.out)

    return run
