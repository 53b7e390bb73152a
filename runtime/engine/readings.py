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
        ("quality", np.int64),  # from the source: GOOD, NO_REPLY, BAD_REPLY or NO_VALUE
    ]
)
SCREENED = np.dtype([("physical", np.float64), ("quality", np.int64)])
NO_READINGS = np.empty(0, RAW)


class Quality(IntEnum):
    """Recordings store these numbers, so they never change."""

    GOOD = 0
    NO_REPLY = 1  # the poll failed: a timeout, or a port that is gone
    BAD_REPLY = 2  # the reply was damaged, or a refusal
    NO_VALUE = 3  # NaN, or one of the channel's `no_value` codes
    INVALID = 4  # outside `valid`
    OUT_OF_SPAN = 5  # between NE 43's measuring range and its failure levels
    OUT_OF_RANGE = 6  # an input outside its `range` by more than its errors
    FROZEN = 7
    STALE = 8
    WAITING = 9  # no reading yet

    @property
    def word(self) -> str:
        """Its name in topics and tables, such as `no reply`."""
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
