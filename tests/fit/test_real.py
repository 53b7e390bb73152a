"""The real records, with the constants of the shipped rigs made unknowns and given no nominal values."""

import pytest

from rigsense.offline.options import LogOptions
from tests.analysis.rigs import example, rig_of
from tests.fit.logs import fitted, values
from tests.fit.trials import tclab


@pytest.mark.parametrize(
    ("name", "room", "constants"),
    [
        ("step_test", 22.84, [0.005577, 0.005432, 0.00237, 17.45]),
        ("sine_test_5min_period", 22.20, [0.005337, 0.005256, 0.002345, 18.27]),
    ],
)
def test_each_tclab_run(shared, name, room, constants):
    file = tclab() | {"constants": {"Ta": f"{room} degC"}}
    for state in file["states"].values():
        state["initial"] = [room, room]
    found = fitted(rig_of(file), shared / "data" / "tclab" / f"tclab_{name}.csv")
    assert values(found) == pytest.approx(constants, rel=0.05)


def test_both_tclab_runs_with_their_starts_fitted_too(shared):
    found = fitted(rig_of(tclab()), *sorted((shared / "data" / "tclab").glob("*.csv")))
    assert values(found) == pytest.approx([0.00542, 0.005302, 0.002345, 18.17], rel=0.05)


def test_the_two_tanks(shared):
    file = example("real-two-tanks")
    constants = file.pop("constants")
    file["unknowns"] = {name: {"range": [0.2, 1.5] if name == "n" else [0.01, 0.2]} for name in constants}
    options = LogOptions(period="4 s", columns={"lower": "y_1", "upper": "y_2"})
    found = fitted(rig_of(file), shared / "data" / "two-tanks" / "Tank2.mat", options=options)
    assert values(found) == pytest.approx(list(constants.values()), rel=0.05)
    assert "are only rough" in " ".join(found.summary)
