import numpy as np
import pytest

from rigsense.engine.core import Engine
from rigsense.recording.codec import pack_saved, unpack_saved
from tests.engine.busy import STEPS, busy_rig, busy_run
from tests.engine.helpers import assert_same, events, run


@pytest.mark.parametrize("seed", range(12))
def test_results_do_not_depend_on_how_steps_are_grouped_or_on_checkpoints(seed):
    rig = busy_rig(manual=seed % 4 > 0)
    readings, commands = busy_run(rig, seed)
    whole = run(Engine(rig), readings, [STEPS], commands)
    assert len({event.id for event in events(whole)}) == len(events(whole)) > 8
    assert_same(run(Engine(rig), readings, range(1, STEPS + 1), commands), whole)

    blocks, engine = [], Engine(rig)
    after_commands = [command.step + 1 for command in commands[::2]]
    for cut in sorted({*np.random.default_rng(seed).integers(1, STEPS, 4).tolist(), *after_commands, STEPS}):
        blocks += run(engine, readings, [cut], commands)
        saved, engine = unpack_saved(pack_saved(engine.save())), Engine(rig)
        assert engine.restore(saved) == []
    assert_same(blocks, whole)
