"""The figures of exact error linearisation, with sampled and delayed readings."""

import numpy as np
import pytest

from rigsense.errors import InputError
from rigsense.rig import loads
from tests.kinds.support import example, observer, path, readings, run

EXACT = """
format = 1
name = "exact"
step = {step}
states.x1 = {{ range = [-5, 5], rate = "-x1 + x2 + x2^2" }}
states.x2 = {{ range = [-5, 5], rate = "-x2 / 2" }}
sensors.y = {{ measures = "x1", noise = 0.01 }}
observer = {{ kind = "luenberger", luenberger = {{ poles = [-3, -4], order = {order} }} }}
"""


def coefficients(rig):
    series = observer(rig).method.series
    assert series.centre == pytest.approx([0, 0])
    return [dict(zip(series.terms, row, strict=True)) for row in series.coefficients]


def follow(rig, rate, start, seconds, *, period=None, delay=0.0, held=False):
    """The estimates and the truth at every step."""
    step = rig.model.step
    times = np.arange(round(seconds / step) + 1) * step
    truth, stride = path(rate, start, times), round((period or step) / step)
    taken = np.arange(len(times)) // stride * stride if held else np.arange(0, len(times), stride)
    rows = readings(rig, y=((times if held else times[taken]) + delay, truth[taken, 0]))
    return run(observer(rig, periods={"y": step if held else stride * step}), rows, len(times)).value, truth


def continuous(estimate, step):
    """What `estimate(step)` tends to as the readings come ever faster, by Richardson's extrapolation."""
    coarse, middle, fine = (estimate(step / share) for share in (1, 2, 4))
    return (coarse - 6 * middle + 8 * fine) / 3


def oscillator(t, x):
    return [x[1], -x[0] + (1 - x[0] ** 2) * x[1]]


def errors(seconds, step=0.25, *edits, **options):
    rig = example("van-der-pol", ("step = 0.25", f"step = {step}"), *edits)
    estimate, truth = follow(rig, oscillator, (1, 0), seconds, **options)
    return estimate - truth


def test_the_exact_example_has_its_transformation():
    first, second = coefficients(loads(EXACT.format(step=0.01, order=2), "exact"))
    assert first == pytest.approx({(0,): 1 / 2, (1,): -1 / 5, (0, 0): 0, (0, 1): 0, (1, 1): -1 / 4})
    assert second == pytest.approx({(0,): 1 / 3, (1,): -2 / 21, (0, 0): 0, (0, 1): 0, (1, 1): -1 / 9})


def test_the_exact_example_has_a_linear_error():
    def estimate(step):
        rig = loads(EXACT.format(step=step, order=2), "exact")
        found, truth = follow(rig, lambda t, x: [-x[0] + x[1] + x[1] ** 2, -x[1] / 2], (0, 1), 1)
        return np.array([found[-1], truth[-1]])

    x1, x2 = continuous(estimate, 0.01).T
    assert (x1[0], x2[0]) == pytest.approx((0.783156, 0.494112), abs=1e-6)
    z = np.diff([x1 / 2 - x2 / 5 - x2**2 / 4, x1 / 3 - 2 * x2 / 21 - x2**2 / 9]).ravel()
    assert z == pytest.approx((-0.022404, -0.003779), abs=1e-6)


def test_a_resonant_order_is_refused():
    with pytest.raises(InputError, match="a pole equals a sum of up to 3"):
        observer(loads(EXACT.format(step=0.01, order=3), "exact"))


def test_the_gain_stays_finite_where_the_transformation_is_singular():
    series = observer(loads(EXACT.format(step=0.01, order=2), "exact")).method.series
    assert series.gain(np.array([0, -12 / 35])) == pytest.approx(series.gain(np.zeros(2)))


def test_van_der_pol_has_its_series_and_gain():
    rig = example("van-der-pol")
    cubic = [(0, 0, 0), (0, 0, 1), (0, 1, 1), (1, 1, 1)]
    expected = [
        [3 / 7, -1 / 7, 0, 0, 0, *np.array([-23, -46, 20, -4]) / 1729],
        [4 / 13, -1 / 13, 0, 0, 0, *np.array([-11, -33, 12, -2]) / 2457],
    ]
    for found, row in zip(coefficients(rig), expected, strict=True):
        assert list(found)[5:] == cubic
        assert list(found.values()) == pytest.approx(row, abs=1e-10)
    series = observer(rig).method.series
    assert series.gain(np.zeros(2)).ravel() == pytest.approx([6, 11])
    assert series.gain(np.full(2, 0.5)).ravel() == pytest.approx([5.853742, 9.551802], abs=1e-6)


@pytest.mark.parametrize(("order", "expected"), [(3, 2.618e-5), (1, 4.69e-6)])
def test_continuous_reading(order, expected):
    error = continuous(lambda step: errors(5, step, ("order = 3", f"order = {order}"))[-1], 0.05)
    assert np.linalg.norm(error) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(("period", "expected"), [(0.25, 6.636e-5), (0.5, 7.043e-4), (1, 1.595e-2)])
def test_the_predictor_bridges_samples(period, expected):
    error = np.linalg.norm(errors(30, period=period), axis=1)
    assert error[20] == pytest.approx(expected, rel=0.02)
    assert error[80:].max() < 1e-6


@pytest.mark.parametrize(("period", "expected"), [(0.25, 0.416), (0.5, 1.063), (1, 2.306)])
def test_a_merely_held_reading_leaves_an_error(period, expected):
    coarse, fine = (errors(5, step, period=period, held=True)[-1] for step in (0.05, 0.025))
    error = 2 * fine - coarse
    assert np.linalg.norm(error) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(("delay", "expected"), [(0.5, 2.061e-4), (2, 1.393e-2)])
def test_a_declared_delay_is_compensated(delay, expected):
    error = np.linalg.norm(
        errors(30, 0.25, ("noise = 0.01", f"noise = 0.01\ndelay = {delay}"), delay=delay), axis=1
    )
    assert error[20] == pytest.approx(expected, rel=0.02)
    assert error[80:].max() < 1e-6


@pytest.mark.parametrize(("delay", "expected"), [(0.5, 2.18), (2, 3.59)])
def test_an_undeclared_delay_leaves_an_error(delay, expected):
    error = errors(30, 0.125, period=0.25, delay=delay)
    assert np.linalg.norm(error[160:], axis=1).max() == pytest.approx(expected, rel=0.02)
