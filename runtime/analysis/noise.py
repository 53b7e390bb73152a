"""A channel's scatter as a standard deviation, for the methods that are statistical."""

import numpy as np

from rigsense.model.system import Errors

UNIFORM = 3**-0.5  # the deviation of an error that fills a bound of 1 evenly


def deviation(errors: Errors, values: np.ndarray) -> np.ndarray:
    """The deviation of one reading of each of `values`."""
    return np.hypot(errors.sigma, UNIFORM * (errors.noise + errors.relative_noise * np.abs(values)))
