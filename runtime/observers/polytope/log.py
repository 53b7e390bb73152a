"""The readings that an observer may still have to go back to."""

import numpy as np

from rigsense.numerics.records import Record
from rigsense.observers.interface import Saved
from rigsense.observers.polytope.layout import COUNT, ENTRY


class ReadingLog:
    """`arrays` is what the kernels file readings in. All the tracks of one observer share it."""

    def __init__(self, program: Record) -> None:
        channels = int(program["inputs"] + program["sensors"])
        self._step = int(program["step"])
        self._reach = 5 << int(program["top"] - 1)
        self._room = 0
        self.arrays = np.zeros((channels, 0), ENTRY), np.zeros((channels, 2), np.int64)

    def reserve(self, readings: int, step: int) -> None:
        """Makes room for more readings, dropping those that no checkpoint at `step` can need."""
        self._room -= readings
        if self._room >= 0:
            return
        entries, counts = self.arrays
        kept = []
        for channel in range(len(counts)):
            filed = self.of(channel)
            needed = np.flatnonzero(filed["end"] >= (step - self._reach) * self._step)
            kept.append(filed[max((needed[0] if len(needed) else len(filed)) - 2, 0) :])
        most = max(map(len, kept), default=0)
        capacity = most + readings + max(most // 2, 256)
        if not capacity <= entries.shape[1] <= 4 * capacity:
            entries = np.zeros((len(counts), capacity), ENTRY)
        for channel, rest in enumerate(kept):
            entries[channel, : len(rest)], counts[channel, COUNT] = rest, len(rest)
        self.arrays, self._room = (entries, counts), entries.shape[1] - most - readings

    def of(self, channel: int) -> np.ndarray:
        entries, counts = self.arrays
        return entries[channel, : counts[channel, COUNT]]

    def save(self) -> Saved:
        entries, counts = self.arrays
        used = entries[:, : counts[:, COUNT].max(initial=0)]
        return {"counts": counts.copy(), **{field: used[field].copy() for field in ENTRY.names or ()}}

    def restore(self, saved: Saved) -> None:
        entries = np.zeros(saved["start"].shape, ENTRY)
        for field in ENTRY.names or ():
            entries[field] = saved[field]
        self.arrays, self._room = (entries, saved["counts"].copy()), 0
