import datetime
import difflib

import numpy as np
import pytest

from rigsense.calibration import Line
from rigsense.errors import InputError
from rigsense.rig import edit, loads
from tests.rig.samples import TANK, TOP, tank_with


def differences(old, new):
    return [row for row in difflib.ndiff(old.splitlines(), new.splitlines()) if row[0] in "+-"]


def test_a_changed_value_keeps_its_comment_and_all_else():
    key = ("inputs", "F2", "noise")
    assert edit.change(TANK, {key: np.float64(0.0004)}, {key: "tuned"}) == tank_with(("0.0002 ", "0.0004 "))


def test_a_new_key_follows_the_last_and_leaves_the_next_table_s_comment_alone():
    key = ("states", "C", "disturbance")
    expected = tank_with(('(A * h)"\n', '(A * h)"\ndisturbance = 0.01  # tuned\n'))
    assert edit.change(TANK, {key: 0.01}, {key: "tuned"}) == expected


def test_tables_are_added_and_keys_removed():
    text = edit.change(TANK, {("observer", "coverage"): 0.99, ("unknowns", "F1", "alarm"): None})
    assert differences(TANK, text) == ["- alarm = { low = 0.15 }", "+ ", "+ [observer]", "+ coverage = 0.99"]


@pytest.mark.parametrize(
    "layout",
    [
        '[sensors.s]\nmeasures = "x"\ncalibration = { points = [[0, 0], [1, 1]] }',
        '[sensors.s]\nmeasures = "x"\n\n[sensors.s.calibration]\npoints = [[0, 0], [1, 1]]\n',
        '[sensors.s]\nmeasures = "x"\ncalibration.gain = 5\ncalibration.offset = 5\n',
        '[sensors.s]\nmeasures = "x"\n# next\n[constants]\n[sensors.s.calibration]\ngain = 5\n',
        '[sensors]\ns = { measures = "x" }\n',
        '[sensors]\ns.measures = "x"\nr.measures = "x"\ns.label = "S"\n',
    ],
)
def test_any_layout_can_be_edited(layout):
    curve = {"gain": 2.0, "offset": 1.0, "date": datetime.date(2025, 3, 14), "fitted_to": [(0, 1), (1, 3)]}
    values = {("sensors", "s", "calibration"): curve, ("sensors", "s", "noise"): 0.5}
    text = TOP + "[states.x]\nrange = [0, 1]\nrate = 0\n" + layout
    rig = loads(edit.change(text, values, dict.fromkeys(values, "noted")))
    assert (rig.channels[0].calibration, rig.model.sensors[0].errors.noise) == (Line(2, 1), 0.5)


def test_an_edit_that_spoils_the_file_is_refused():
    with pytest.raises(InputError, match="within the range"):
        edit.change(TANK, {("unknowns", "F1", "nominal"): 7})
