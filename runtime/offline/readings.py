"""A log's calibrated readings, all in memory, for the jobs that go over them many times."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rigsense.model.system import Model
from rigsense.offline.options import LogOptions
from rigsense.rig.description import Rig


@dataclass(frozen=True)
class Readings:
    """`rows` are READINGs sorted by step: those that passed the health checks, references included.

    Step 0 is at `--from`, which is `offset` ns after the log's first time. `model` is the rig's, as it
    holds from there: its `t` still counts from the log's first time, and `initial` is dropped.
    `idle` says for each step whether the rig was idle. `notes` are sentences for the user.
    """

    model: Model
    rows: np.ndarray
    steps: int
    periods: tuple[int, ...]
    offset: int
    idle: np.ndarray
    notes: Sequence[str]

    def series(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """One channel's times, in seconds after step 0, and its values."""
        index = [channel.name for channel in self.model.channels].index(name)
        rows = self.rows[(self.rows["channel"] == index) & np.isfinite(self.rows["value"])]
        return (rows["start"] + rows["end"]) / 2e9, rows["value"]


def read_log(rig: Rig, path: Path, options: LogOptions | None = None) -> Readings:
    """Reads a logger's file or a recording."""
    raise NotImplementedError
