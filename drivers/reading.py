"""What the drivers give: stamped raw readings, and each device's health."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple


class Quality(IntEnum):
    """How a poll went. Recordings store these numbers."""

    GOOD = 0
    TIMEOUT = 1  # no reply
    GARBLED = 2  # a bad checksum, a short reply, or text without the number
    REFUSED = 3  # a Modbus exception
    DISCONNECTED = 4  # the port, gateway or broker is out of reach
    STALE = 5  # a value came, but it may be old or answer an earlier request


class Reading(NamedTuple):
    """A raw value, taken between `start` and `end` on the clock of `time.monotonic_ns`.

    `value` includes the source's `scale`. It is NaN unless the quality is GOOD, and a GOOD value is
    whatever the instrument said, which may itself be NaN or infinite.
    """

    channel: str
    value: float
    quality: Quality
    start: int
    end: int


@dataclass
class Health:
    """A device's condition now, and its counts since the start."""

    problem: str = ""  # the cause and the mend, in words; empty while all of its channels are read
    latency: int | None = None  # ns from request to reply, at the last good poll
    polls: int = 0
    failures: int = 0
    skipped: int = 0  # polls left out because the line was busy
