"""Runs the command in this process, and the examples of a page of the manual."""

import re
import shlex
from pathlib import Path

from typer.testing import CliRunner

from rigsense.cli.app import build

DOCS = Path(__file__).parents[2] / "docs"


def rigsense(line, code=0):
    result = CliRunner().invoke(build(), shlex.split(line), catch_exceptions=False)
    assert code in (None, result.exit_code), result.output
    return result.stdout


def follow(page):
    """Runs each command of a page, and checks that the text shown after it is in what it prints."""
    text = (DOCS / page).read_text(encoding="utf-8")
    printed, shown = "", 0
    for command, block in re.findall(r"^    rigsense (.*?)$|^```text\n(.*?)^```", text, re.M | re.S):
        if command:
            line, _, remark = command.partition("  # ")
            printed = " ".join(rigsense(line, int("exit 1" in remark)).split())
        for line in block.splitlines():
            assert " ".join(line.split()) in printed
            shown += 1
    assert shown
