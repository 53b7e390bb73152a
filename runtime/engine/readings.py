"""Raw readings, and the qualities that they and their channels can have."""

from enum import IntEnum

import numpy as np

RAW = np.dtype(
    [
        ("step", np.int64),  # the step that takes it: the one that holds `start`, or a later one
        ("start", np.int64),  # it was taken between `start` and `end`, in ns since step 0
        ("end", np.int64),
        ("channel", np.int64),  # an index into Model.channels
        ("value", np.float64),  # before calibration
        ("quality", np.int64),  # the driver's
    ]
)
SCREENED = np.dtype([("physical", np.float64), ("quality", np.int64)])
NO_READINGS = np.empty(0, RAW)


class Quality(IntEnum):
    """The drivers' qualities, up to STALE, and then the engine's own."""

    GOOD = 0
    TIMEOUT = 1
    GARBLED = 2
    REFUSED = 3
    DISCONNECTED = 4
    STALE = 5
    NO_VALUE = 6  # NaN, infinite, or one of the channel's `no_value` codes
    INVALID = 7  # outside `valid`
    OUT_OF_SPAN = 8  # between NE 43's measuring range and its failure levels
    OUT_OF_RANGE = 9  # an input outside its `range` by more than its errors
    FROZEN = 10
    WAITING = 11  # no reading yet

    @property
    def word(self) -> str:
        """Its name in topics and tables, such as `no value`."""
        return self.name.lower().replace("_", " ")

    @property
    def status(self) -> str:
        """Its status signal in NAMUR NE 107's words."""
        return _STATUS.get(self, "failure")


_STATUS = {
    Quality.GOOD: "good",
    Quality.WAITING: "function check",
    Quality.OUT_OF_SPAN: "out of specification",
    Quality.OUT_OF_RANGE: "out of specification",
    Quality.FROZEN: "maintenance required",
}


def joined(parts: list[np.ndarray], dtype: np.dtype) -> np.ndarray:
    """Concatenates structured arrays, without numpy's slow comparison of their fields."""
    return np.frombuffer(bytearray().join([part.tobytes() for part in parts]), dtype)


def between(readings: np.ndarray, first: int, end: int) -> slice:
    """The rows of readings, sorted by step, that belong to the steps from `first` up to `end`."""
    return slice(*np.searchsorted(readings["step"], (first, end)).tolist())
