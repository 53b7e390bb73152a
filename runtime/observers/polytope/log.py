"""The readings that an observer may still have to go back to."""

import numpy as np

from rigsense.numerics.records import Record
from rigsense.observers.interface import Saved
from rigsense.observers.polytope.layout import COUNT, ENTRY

MOST_PROVIDED = 50_000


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
        # A reading in each step is provided for from the start, so that memory does not creep up later.
        usual = max(most, min(self._reach, MOST_PROVIDED))
        capacity = usual + readings + max(usual // 8, 256)
        if not capacity - usual // 16 <= entries.shape[1] <= 4 * capacity:
            entries = np.empty((len(counts), capacity), ENTRY)
            entries.view(np.uint8).fill(0)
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
