"""Integrates a differential equation, and its linearisation, over one step."""

import math
from collections.abc import Callable

import numpy as np

TOLERANCE = 1e-8  # for one substep's error, as a share of each variable's scale
SUBSTEPS = 400


def integrate(
    rate: Callable[[float, np.ndarray], np.ndarray], z: np.ndarray, span: float, scale: np.ndarray
) -> np.ndarray:
    """z after `span` under z' = rate(s, z), with s from 0. It is not finite if the equation has no solution.

    Runge-Kutta 4, its error judged by the slope at the end of each substep. A stiff equation goes to Radau.
    """
    done, h, k1 = 0.0, span, rate(0.0, z)
    if not np.isfinite(k1).all():
        return k1
    for _ in range(SUBSTEPS):
        last = h >= span - done
        h = span - done if last else h
        k2 = rate(done + h / 2, z + h / 2 * k1)
        k3 = rate(done + h / 2, z + h / 2 * k2)
        k4 = rate(done + h, z + h * k3)
        end = z + h / 6 * (k1 + k4 + 2 * (k2 + k3))
        k5 = rate(done + h, end)
        error = float((np.abs(k4 - k5) / scale).max()) * h / (6 * TOLERANCE)
        if error <= 1:
            if last:
                return end
            done, z, k1 = done + h, end, k5
        h *= min(max(0.8 * (error + 1e-9) ** -0.25, 0.2), 4.0) if math.isfinite(error) else 0.2
    return _integrate_stiff(rate, z, (done, span), scale)


def _integrate_stiff(
    rate: Callable[[float, np.ndarray], np.ndarray],
    z: np.ndarray,
    span: tuple[float, float],
    scale: np.ndarray,
) -> np.ndarray:
    from scipy.integrate import Radau

    def flat(s: float, y: np.ndarray) -> np.ndarray:
        return rate(s, y.reshape(z.shape)).ravel()

    tolerance = np.broadcast_to(100 * TOLERANCE * scale, z.shape).ravel()
    try:
        solver = Radau(flat, span[0], z.ravel(), span[1], rtol=1e-9, atol=tolerance)
        for _ in range(SUBSTEPS):
            solver.step()
            if solver.status != "running":
                break
    except ValueError:  # its Jacobian was not finite
        return np.full_like(z, np.nan)
    return solver.y.reshape(z.shape) if solver.status == "finished" else np.full_like(z, np.nan)


def transition(exponent: np.ndarray) -> np.ndarray:
    """The exponential of a matrix, or of each in a stack, to about five digits: enough for a covariance."""
    size = float(np.abs(exponent).sum(axis=-1).max())
    halvings = max(math.frexp(size * 32)[1], 0) if math.isfinite(size) else 0
    small = exponent * 0.5**halvings
    change = small + small @ small / 2
    for _ in range(halvings):
        change = change @ change + 2 * change
    return change + np.eye(exponent.shape[-1])
