"""What a channel's readings say of their own scatter and spikes, with no model."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# At most about this share of a channel's readings count as spikes. If more stand out, they are its noise.
SPIKE_SHARE = 0.005


def spikes(values: np.ndarray, allowed: float) -> np.ndarray:
    """Marks the readings, alone or in pairs, that stand far out from their neighbours and from `allowed`."""
    if len(values) < 10:
        return np.zeros(len(values), bool)
    medians = np.median(sliding_window_view(values, 5), axis=1)
    jumps = np.abs(values - np.pad(medians, 2, "edge"))
    usual = np.abs(np.diff(values))
    nearby = np.pad(np.median(sliding_window_view(usual, 8), axis=1), 4, "edge")
    rare = np.sort(jumps)[-1 - max(3, int(SPIKE_SHARE * len(values)))]
    return jumps > np.maximum(5 * nearby, max(3 * np.quantile(usual, 0.9), 2 * rare, 3 * allowed))


def scatter(values: np.ndarray) -> float:
    """A lower bound on the noise: a second difference is at most 4 times that. Jumps are passed over."""
    bends = np.abs(np.diff(values, 2))
    if len(bends) < 10:
        return 0.0
    return float(bends[bends <= 3 * np.quantile(bends, 0.9)].max()) / 4


def exceeds(values: np.ndarray, noise: float) -> bool:
    """Whether second differences are too large for `noise` so often that real movement is no excuse."""
    return bool(np.quantile(np.abs(np.diff(values, 2)), 0.95) > 4.1 * noise)


def is_white(values: np.ndarray) -> bool:
    """Whether scatter, rather than real movement, rules from one reading to the next.

    Successive second differences of white noise have a correlation of -2/3, and those of steps -1/2.
    """
    bends = np.diff(values, 2)
    if len(bends) < 30:
        return False
    reach = np.quantile(np.abs(bends), 0.9)
    bends = np.clip(bends, -reach, reach)
    return bool(bends[1:] @ bends[:-1] < -0.55 * (bends @ bends))


def deviation(values: np.ndarray) -> float:
    """The standard deviation of white scatter. That of its second differences is root 6 times as large."""
    bends = np.diff(values, 2)
    return float(np.sqrt(np.mean(bends[np.abs(bends) <= 4 * scatter(values)] ** 2) / 6))
