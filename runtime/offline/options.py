"""How a log is matched to a rig."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from rigsense.logs.hints import Hints


@dataclass(frozen=True, kw_only=True)
class LogOptions(Hints):
    """`columns` maps a channel's name to its header. `calibrated` says that the log is in physical units.

    `start` and `until` are `--from` and `--until`: seconds after the log's first time, a duration such as
    "10 min", or a clock time. The span holds `start` and stops short of `until`.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    calibrated: bool = False
    start: str | float | None = None
    until: str | float | None = None
    allow_gaps: bool = False
