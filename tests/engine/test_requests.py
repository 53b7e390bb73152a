import time
from datetime import UTC, datetime

import pytest

from rigsense.engine.core import Engine
from rigsense.engine.readings import NO_READINGS
from rigsense.errors import InputError
from rigsense.rig import loads
from tests.engine.helpers import SECOND

RIG = """
format = 1
name = "jar"
step = "10 s"
[states.T]
unit = "degC"
range = [10, 90]
rate = "heat"
[inputs.heat]
unit = "K/min"
range = [-1, 1]
source = "manual"
default = 0
max_delay = "30 min"
calibration = { gain = 0.1, offset = 0 }
[sensors.thermometer]
measures = "T"
unit = "degC"
noise = 0.5
source = "manual"
max_delay = "2 h"
[sensors.double]
measures = "2 * heat"
unit = "K/min"
noise = 0.1
source = "manual"
"""
START = datetime(2026, 3, 1, 23, 30, tzinfo=UTC)


@pytest.fixture(scope="module")
def engine():
    """An hour into its run: half past midnight, UTC."""
    engine = Engine(loads(RIG, "jar.toml"), origin=round(START.timestamp()) * SECOND)
    engine.advance(NO_READINGS, 360)
    return engine


def enter(name="thermometer", value=20, **more):
    return {"command": "enter", "name": name, "value": value, **more}


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("thermometer", "300 K", 26.85),
        ("thermometer", 90.4, 90.4),
        ("heat", "6 K/h", 0.1),
        ("heat", "5", 0.5),
        ("double", 2, 2),
    ],
)
def test_an_entry_takes_a_unit_and_a_bare_number_is_a_dial_position(engine, name, text, value):
    assert engine.command(enter(name, text)).value == pytest.approx(value)


@pytest.mark.parametrize(
    ("at", "seconds"),
    [
        ("20 min ago", 2400),
        ("-30 s", 3570),
        ("now", 3600),
        ("0:10Z", 2400),
        ("23:50:30+00:00", 1230),
        ("2026-03-02T01:00:00.25+01:00", 1800.25),
        ("2026-03-02T00:30:02Z", 3600),
    ],
)
def test_times(engine, at, seconds):
    assert engine.command(enter(at=at)).at == seconds * SECOND


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="the time zone cannot be set here")
def test_a_time_without_a_zone_is_local(engine, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "EST5")
        time.tzset()
        found = [engine.command(enter(at=at)).at for at in ("19:00", "2026-03-01 19:00")]
    time.tzset()
    assert found == [1800 * SECOND] * 2


def test_now_may_lie_between_steps(engine):
    assert engine.command(enter(at="1 s ago"), now=3595 * SECOND).at == 3594 * SECOND


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        (enter(value=91), "outside its range, 9.5 to 90.5 degC"),
        (enter("heat", 11), "1.1 K/min is outside its range"),
        (enter("double", 20), "outside its range"),
        (enter(value="3 kg"), "thermometer: .*wrong kind of unit"),
        (enter(value="20,5"), "comma"),
        (enter(value=float("nan")), "not a number"),
        (enter(value=10**400), "too large"),
        (enter(value=True), "text or a number"),
        (enter(value=[1]), "text or a number"),
        (enter(value=None), 'needs a "value"'),
        (enter("T"), "manual ones are: heat, thermometer"),
        (enter("heat", at="31 min ago", value=1), "`max_delay` of heat is 30 min"),
        (enter(at="61 min ago"), "before the estimates began"),
        (enter(at="2026-03-02T00:31Z"), "future"),
        (enter(at="yesterday"), "not a time"),
        (enter(at="25:00"), "not a time"),
        (enter(at="0001-01-01"), "not a time|max_delay"),
        (enter(when="now"), 'takes no "when"'),
        ({"command": "withdraw", "name": "heat"}, "no such entry"),
        ({"command": "note", "text": "x" * 2001}, "Keep it to 2000"),
        ({"command": "note", "text": "  "}, 'needs a "text"'),
        ({"command": "acknowledge", "name": "smoke"}, "no alarm named"),
        ({"command": "shelve", "name": "fault", "for": "1 kg"}, "not a duration"),
        ({"command": "shelve", "name": "fault", "for": 0}, "up to 30 days"),
        ({"command": "raise", "name": "fault"}, "one of: enter"),
        ({"command": ["pause"]}, "one of: enter"),
        ("pause", "one of: enter"),
    ],
)
def test_a_bad_request_is_refused_with_the_cause(engine, asked, cause):
    with pytest.raises(InputError, match=cause):
        engine.command(asked)
