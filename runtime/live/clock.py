"""A run's time. It follows the monotonic clock, adds time spent suspended, and notices the wall clock move."""

import sys
import time
from collections.abc import Callable

SECOND = 1_000_000_000
MILLISECOND = 1_000_000
WALL_JUMP = 250 * MILLISECOND
SUSPENSION = 5 * MILLISECOND

_resolution = time.get_clock_info("monotonic").resolution
# How far behind the truth a monotonic stamp can be, where that matters: 16 ms on older Pythons for Windows.
TICK = round(_resolution * SECOND) if _resolution > 1e-5 else 0


def wall_ns() -> int:
    return time.time_ns()


def boot_ns() -> int:
    """A steady clock that runs on while the machine is suspended, as the monotonic one does on Windows."""
    if sys.platform == "linux":
        return time.clock_gettime_ns(time.CLOCK_BOOTTIME)
    if sys.platform == "darwin":
        return time.clock_gettime_ns(time.CLOCK_MONOTONIC)
    return time.monotonic_ns()


def _lead(clock: Callable[[], int]) -> int:
    """How far `clock` is ahead of the monotonic clock, from a reading that nothing interrupted."""
    while True:
        before, reading, after = time.monotonic_ns(), clock(), time.monotonic_ns()
        if after - before < MILLISECOND:
            return reading - (before + after) // 2


class Clock:
    """Step 0 is at `origin` on the wall clock, and at `zero` on the monotonic one. Times are in ns."""

    def __init__(self, origin: int) -> None:
        self.origin = origin
        self.zero = origin - _lead(wall_ns)
        self._boot_lead = _lead(boot_ns)

    def now(self) -> int:
        """The time since step 0."""
        return time.monotonic_ns() - self.zero

    def slept(self) -> int:
        """How long the machine was suspended since the last call. `now` counts that time from here on."""
        slept = _lead(boot_ns) - self._boot_lead
        if slept < SUSPENSION + TICK:
            return 0
        self._boot_lead += slept
        self.zero -= slept
        return slept

    def jumped(self) -> bool:
        """Whether the wall clock was set since the last call. `origin` follows it."""
        origin = self.zero + _lead(wall_ns)
        if abs(origin - self.origin) < WALL_JUMP:
            return False
        self.origin = origin
        return True
