"""The names of a run's files, and the removal of old ones."""

import errno
import re
import secrets
from datetime import date, datetime, time, timedelta
from itertools import count
from pathlib import Path

from rigsense.errors import InputError
from rigsense.recording.reader import recordings_in


def new_run_id() -> str:
    return secrets.token_hex(5)


def reserve(path: Path) -> None:
    """Creates the empty file for a recording, and never takes over one that exists."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(exist_ok=False)
    except OSError as error:
        if error.errno == errno.ENOSPC:  # the recorder keeps trying
            return
        if path.exists():
            raise InputError(
                f"{path} exists, and recordings are never overwritten. Choose another name, "
                "or go on with its run by --resume."
            ) from None
        raise InputError(f"cannot record to {path}: {error.strerror}. Choose another place.") from None


def reserve_for_day(path: Path, day: date) -> Path:
    """Creates the file that follows `path` on a new day: `run.db` is followed by `run.2026-03-01.db`."""
    stem = re.sub(r"\.\d{4}-\d\d-\d\d(-\d+)?$", "", path.stem)
    names = (f"{stem}.{day}{f'-{number}' * (number > 1)}{path.suffix or '.db'}" for number in count(1))
    following = next(path.with_name(name) for name in names if not path.with_name(name).exists())
    following.touch(exist_ok=False)
    return following


def day_of(wall_ns: int) -> date:
    return datetime.fromtimestamp(wall_ns // 10**9).date()


def next_midnight(wall_ns: int) -> int:
    return round(datetime.combine(day_of(wall_ns) + timedelta(days=1), time()).timestamp()) * 10**9


def remove_expired(current: Path, rig_name: str, before_ns: int) -> list[Path]:
    """Removes the rig's recordings beside `current` that ended before a wall time, and lists them.

    One with any part that was recorded without a retention time is never removed.
    """
    removed = []
    for sections in recordings_in(current.parent, f"*{current.suffix}"):
        last = sections[-1]
        ours = all(section.rig_name == rig_name and section.keep_ns for section in sections)
        if ours and last.path != current and last.origin + last.end * last.step_ns < before_ns:
            try:
                for ending in ("", "-wal", "-shm"):
                    last.path.with_name(last.path.name + ending).unlink(missing_ok=True)
            except OSError:  # held open by another program, on Windows: it goes another day
                continue
            removed.append(last.path)
    return removed
