"""Sorts the drivers' readings into steps."""

import heapq
import itertools

import numpy as np

from rigsense import drivers
from rigsense.engine.readings import NO_READINGS, RAW, Quality
from rigsense.rig.description import Rig

QUALITIES = {
    drivers.Quality.GOOD: Quality.GOOD,
    drivers.Quality.TIMEOUT: Quality.NO_REPLY,
    drivers.Quality.DISCONNECTED: Quality.NO_REPLY,
    drivers.Quality.GARBLED: Quality.BAD_REPLY,
    drivers.Quality.REFUSED: Quality.BAD_REPLY,
    drivers.Quality.STALE: Quality.BAD_REPLY,
}


class Intake:
    """Holds each reading until the step that contains its start, or the next one if that has closed."""

    def __init__(self, rig: Rig) -> None:
        self._step_ns = rig.model.step_ns
        self._channels = {channel.name: index for index, channel in enumerate(rig.channels)}
        self._held: list[tuple[int, int, int, int, float, int]] = []
        self._arrivals = itertools.count()
        self._woke: int | None = None

    def __bool__(self) -> bool:
        return bool(self._held)

    def woke(self, moment: int) -> None:
        """The machine slept just before this monotonic `moment`: what was asked earlier has no known time."""
        self._woke = moment

    def add(self, readings: list[drivers.Reading], zero: int) -> None:
        """`zero` is step 0 on the monotonic clock."""
        for name, value, source_quality, start, end in readings:
            quality = QUALITIES[source_quality]
            if self._woke is not None and start < self._woke and quality is Quality.GOOD:
                value, quality = np.nan, Quality.BAD_REPLY
            row = start - zero, next(self._arrivals), end - zero, self._channels[name], value, quality
            heapq.heappush(self._held, row)

    def take(self, step: int) -> np.ndarray:
        """The RAW readings of `step`."""
        rows, limit = [], (step + 1) * self._step_ns
        while self._held and self._held[0][0] < limit:
            start, _, end, channel, value, quality = heapq.heappop(self._held)
            rows.append((step, start, end, channel, value, quality))
        return np.array(rows, RAW) if rows else NO_READINGS
