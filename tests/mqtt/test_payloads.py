import pytest

from rigsense.mqtt import payloads
from rigsense.rig import loads
from tests.live.tanks import tank_text


@pytest.mark.parametrize(
    ("guaranteed", "changes", "word"),
    [
        (True, {}, "guaranteed"),
        (False, {}, "statistical"),
        (True, {"observer__coverage": 0.99}, "empirical"),
        (None, {}, None),
    ],
)
def test_meta_promises_no_more_than_the_bounds_do(guaranteed, changes, word):
    meta = payloads.meta(loads(tank_text(None, **changes)), ["h"], guaranteed)
    assert (meta["bounds"], meta["guaranteed"]) == (word, word == "guaranteed")
