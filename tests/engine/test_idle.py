import numpy as np

from rigsense.engine.core import Engine
from rigsense.engine.messages import Command
from tests.engine.helpers import echoing, misses, raw, settling, small_rig, statuses, story

ACTIVE = 'active = "y > 5"'


def test_nothing_is_claimed_or_raised_while_the_condition_is_false():
    rig = small_rig(ACTIVE, x="alarm = { low = 10 }")
    engine, _ = echoing(rig)
    block = engine.advance(
        raw(rig, 30, u=[1] * 3 + [None] * 17 + [1] * 10, y=[20, 8, *[2] * 18, *[20] * 10]), 30
    )
    idle = [status.idle for status in statuses([block])]
    assert idle == [False] * 2 + [True] * 18 + [False] * 10
    assert np.isnan(block.estimates).all(axis=(1, 2)).tolist() == idle
    assert story(block) == [(1, "raise", "x low"), (2, "idle", ""), (2, "clear", "x low"), (25, "active", "")]
    assert len(block.screened) == 43


def test_a_reading_that_hovers_at_the_edge_gives_few_events():
    rig = small_rig(ACTIVE)
    block = echoing(rig)[0].advance(raw(rig, 110, u=1, y=[4.99, 5.01] * 50 + [6] * 10), 110)
    assert story(block) == [(0, "idle", ""), (104, "active", "")]


def test_the_channel_that_would_wake_the_rig_is_still_watched():
    rig = small_rig(ACTIVE)
    block = echoing(rig)[0].advance(raw(rig, 20, y=[2] + [None] * 19), 20)
    assert story(block) == [(0, "idle", ""), (6, "raise", "y stale")]
    assert block.status.idle


def test_a_channel_that_is_still_dead_is_raised_on_resuming():
    rig = small_rig()
    block = echoing(rig)[0].advance(raw(rig, 20, y=1), 20, [Command("pause", 1), Command("resume", 15)])
    assert story(block) == [(1, "idle", ""), (15, "active", ""), (15, "raise", "u stale")]


def test_after_a_pause_the_states_start_afresh_and_the_unknowns_are_kept():
    rig = small_rig()
    (before, first), (after, second) = settling([1.0] * 200, x=40), settling([1.0] * 50, x=80)
    readings = raw(rig, 350, u=1, y=[*first, *[0] * 100, *second])
    block = Engine(rig).advance(readings, 350, [Command("pause", 200), Command("resume", 300)])
    assert story(block) == [(200, "idle", ""), (300, "active", "")]
    truth = np.column_stack([[*before, *[0] * 100, *after], [0.05] * 350])
    assert not len(misses(block.estimates, truth))
    widths = block.estimates[:, 1, 2] - block.estimates[:, 1, 1]
    assert widths[199] < widths[300] <= widths[199] + 2.1e-6 * 101 < 0.01
