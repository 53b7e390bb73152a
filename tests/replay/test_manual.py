"""The examples in the manual's pages on logs and on calibration."""

import shlex
from pathlib import Path

import pytest

from rigsense import examples
from tests.engine.helpers import examples_in


@pytest.mark.parametrize(("page", "file"), [("logs.md", "bench.csv"), ("calibration.md", "points.csv")])
def test_the_commands_print_what_the_page_shows(command, page, file):
    Path("tank.toml").write_bytes(examples.path("tank").read_bytes())
    Path(file).write_text(*examples_in(page, "csv"))
    for line in "".join(examples_in(page, "sh")).splitlines():
        assert examples_in(page, "text")[0] in command(*shlex.split(line)[1:]).out
