"""What a user would otherwise pick for the reference tank: FilterPy's EKF and do-mpc's MHE.

Both estimate h, C, F1 and the two pumps' offsets, as the polytope does.
"""

import warnings
from collections.abc import Callable

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from rigsense.model.system import Model

LEVEL_RATE = 1000 / 60 / 400  # cm/s for 1 L/min
FEED = 15.0
START = np.array([12.0, 10.0, 0.75, 0.0, 0.0])
SPREAD = np.array([8.0, 4.3, 0.43, 0.0115, 0.0115])  # each range over the root of 12
MEASURED = np.eye(2, 5)


def variances(model: Model) -> np.ndarray:
    return np.array([s.errors.noise**2 / 3 + s.errors.sigma**2 for s in model.sensors])


def drifts(model: Model) -> np.ndarray:
    """The most that each coordinate's limit lets it move in a step."""
    return model.step * np.array([0, 0, model.unknowns[0].drift, *(i.errors.drift for i in model.inputs)])


class TankEkf(ExtendedKalmanFilter):
    """An Euler step with a hand-written Jacobian. Q is `boost` times the square of a step's drift."""

    def __init__(self, model: Model, boost: float = 1.0) -> None:
        super().__init__(dim_x=5, dim_z=2)
        self.x, self.P, self.gain = START.copy(), np.diag(SPREAD**2), LEVEL_RATE * model.step
        self.Q, self.R = np.diag(boost * drifts(model) ** 2), np.diag(variances(model))
        self.F[0, 2:] = self.gain, self.gain, -self.gain

    def predict_x(self, u: tuple[float, float] = (0, 0)) -> None:
        h, c, f1, e2, e3 = self.x.tolist()
        f2, k = u[0] + e2, self.gain / h
        change = k * (f2 * (FEED - c) - f1 * c)
        self.F[1, :4] = -change / h, 1 - k * (f1 + f2), -k * c, k * (FEED - c)
        self.x = np.array([h + self.gain * (f1 + f2 - u[1] - e3), c + change, f1, e2, e3])

    def take(self, pumps: tuple[float, float], readings: np.ndarray) -> None:
        self.predict(pumps)
        self.update(readings, lambda x: MEASURED, lambda x: x[:2])


def run_ekf(model: Model, values: np.ndarray, boost: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For channel values `[step, F2 | F3 | level | conductivity]`: states, deviations, scaled innovations."""
    ekf, found = TankEkf(model, boost), np.zeros((3, len(values), 5))
    pumps = (values[:, :2] + np.vstack([values[:1, :2], values[:-1, :2]])) / 2
    for k, (given, readings) in enumerate(zip(pumps.tolist(), values[:, 2:], strict=True)):
        ekf.take(given, readings)
        found[0, k], found[1, k], found[2, k, :2] = ekf.x, ekf.P.diagonal(), ekf.y / np.sqrt(ekf.S.diagonal())
    return found[0], np.sqrt(found[1]), found[2, :, :2]


def cusum(innovations: np.ndarray, slack: float) -> np.ndarray:
    """The largest of the four one-sided sums of the two scaled innovations, at each step."""
    walks = np.cumsum(np.hstack([innovations, -innovations]) - slack, axis=0)
    return (walks - np.minimum(np.minimum.accumulate(walks), 0)).max(axis=1)


def moving_horizon(model: Model, horizon: int = 20) -> Callable[[np.ndarray], np.ndarray]:
    """Returns the step of do-mpc's estimator, which takes one row of channel values."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import casadi
        import do_mpc

    tank, gain = do_mpc.model.Model("discrete"), LEVEL_RATE * model.step
    h, c, f1, e2, e3 = (tank.set_variable("_x", name) for name in ("h", "C", "F1", "e2", "e3"))
    u2, u3 = (tank.set_variable("_u", name) for name in ("u2", "u3"))
    tank.set_meas("read_u", casadi.vertcat(u2, u3), meas_noise=False)
    tank.set_meas("read_x", casadi.vertcat(h, c))
    tank.set_rhs("h", h + gain * (f1 + u2 + e2 - u3 - e3))
    tank.set_rhs("C", c + gain * ((u2 + e2) * (FEED - c) - f1 * c) / h)
    for name, drifting in (("F1", f1), ("e2", e2), ("e3", e3)):
        tank.set_rhs(name, drifting, process_noise=True)
    tank.setup()
    mhe = do_mpc.estimator.MHE(tank)
    mhe.settings.n_horizon, mhe.settings.t_step, mhe.settings.meas_from_data = horizon, model.step, True
    mhe.settings.supress_ipopt_output()
    arrival = np.diag(1 / (SPREAD / 100) ** 2)
    mhe.set_default_objective(
        arrival, np.diag(1 / variances(model)), P_w=np.diag(0.01 / drifts(model)[2:] ** 2)
    )
    mhe.setup()
    mhe.x0 = START
    mhe.set_initial_guess()
    return mhe.make_step
