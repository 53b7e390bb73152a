"""The observer of `run --drivers-only`, which estimates nothing."""

import numpy as np

from rigsense.observers.interface import Diagnosis, Finding, Saved


class Blind:
    """With it, the engine still calibrates, checks and records the readings."""

    guaranteed = False
    extras: tuple[str, ...] = ()
    diagnosis = Diagnosis()

    def __init__(self) -> None:
        self.step = 0

    def advance(self, readings: np.ndarray, out: np.ndarray) -> list[Finding]:
        out[:] = np.nan
        self.step += len(out)
        return []

    def skip(self, readings: np.ndarray, steps: int) -> None:
        self.step += steps

    def remarks(self) -> list[str]:
        return []

    def save(self) -> Saved:
        return {}

    def restore(self, saved: Saved) -> None:
        pass
