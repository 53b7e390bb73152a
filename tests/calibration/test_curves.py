import numpy as np
import pytest

from rigsense.calibration import CalibrationError, Line, through
from rigsense.calibration.fitting import fit_line


def test_two_points_make_a_line():
    assert through([[20, 100], [4, 0]]) == Line(6.25, -25)


def test_a_table_joins_its_points_and_goes_on_beyond_them():
    table = through([[1, 10], [0, 0], [3, 14]])
    assert table.physical(np.array([-1, 0.5, 1, 2, 4])).tolist() == [-10, 5, 10, 12, 16]
    assert table.physical(2.0) == 12
    assert np.isnan(table.physical(np.nan))


@pytest.mark.parametrize("seed", range(10))
def test_raw_undoes_physical(seed):
    rng = np.random.default_rng(seed)
    curve = through(np.cumsum(rng.uniform(0.1, 2, (2 + seed, 2)), axis=0) * [1, (-1) ** seed])
    raw = rng.uniform(-5, 30, 50)
    np.testing.assert_allclose(curve.raw(curve.physical(raw)), raw, atol=1e-9)


@pytest.mark.parametrize(
    "points", [[[0, 1]], [[0, 1], [0, 2]], [[0, 1], [1, 1]], [[0, 0], [1, 2], [2, 1]], [[0, 0], [1, np.inf]]]
)
def test_points_that_make_no_curve_are_refused(points):
    with pytest.raises(CalibrationError):
        through(points)


@pytest.mark.parametrize("count", [4, 8, 30])
def test_the_tolerance_holds_the_true_line_and_scatter_is_seldom_taken_for_a_curve(count):
    rng, raw = np.random.default_rng(count), np.linspace(4, 20, count)
    fits = [fit_line(raw, 3 * raw - 7 + rng.normal(0, 0.1, count)) for _ in range(300)]
    assert (
        np.mean([np.abs(fit.line.physical(raw) - (3 * raw - 7)).max() <= fit.tolerance for fit in fits])
        > 0.88
    )
    assert all(fit.tolerance >= np.abs(fit.residuals).max() for fit in fits)
    assert np.mean([fit.curved for fit in fits]) < 0.03


@pytest.mark.parametrize("count", [3, 5, 12])
def test_a_square_root_is_curved_and_exact_points_are_not(count):
    raw = np.linspace(1, 9, count)
    assert fit_line(raw, np.sqrt(raw)).curved
    exact = fit_line(raw + 1e6, 0.3 * raw)
    assert (exact.line.gain, exact.curved) == (pytest.approx(0.3), False)
