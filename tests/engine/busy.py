"""A random run in which everything that the engine deals with happens, often at once."""

import numpy as np

from rigsense.engine.messages import Command
from tests.engine.helpers import SECOND, raw, settling, small_rig

STEPS = 700


def busy_rig(manual=True, more=""):
    # A short step gives a shadow few steps at a time, so that much happens while it catches up.
    return small_rig(
        top='time_unit = "s"\nactive = "y > 3"' if manual else "",
        x='alarm = { high = 20.5, low = 19.5, delay = "30 ms", deadband = 0.01 }',
        u='source = "manual"\ndefault = 1\ntolerance = 0.01\nmax_delay = "5 s"' if manual else "",
        y='valid = [0, 90]\nfrozen = "200 ms"\nstale = "100 ms"\n' + "alarm = { high = 21 }" * manual,
        more=more,
        step="10 ms",
    )


def busy_run(rig, seed):
    """Readings and commands for STEPS steps."""
    rng = np.random.default_rng(seed)
    step_ns, manual = rig.model.step_ns, rig.channels[0].manual
    changes = np.sort(rng.integers(20, STEPS - 100, 3)).tolist()
    levels = [1.0, *rng.uniform(0.1, 1.9, 3).round(2).tolist()]
    settings = np.repeat(levels, np.diff([0, *changes, STEPS]))
    values = settling(settings * step_ns / SECOND, k=0.05 * step_ns / SECOND, seed=seed)[1].tolist()
    for spoilt in (None, 99, 1.0, 25.0, float("nan")):
        first, count = rng.integers(STEPS - 40), rng.integers(1, 40)
        values[first : first + count] = [spoilt] * count
    commands = []

    def give(kind, step=None, *arguments, **fields):
        commands.append(
            Command(kind, int(rng.integers(STEPS - 60)) if step is None else step, *arguments, **fields)
        )
        return commands[-1].step

    if manual:
        for step, level in zip(changes, levels[1:], strict=True):
            give("enter", step + int(rng.integers(100)), "u", level, step * step_ns + 5)
        typo = give("enter", None, "u", 1.99)
        give("withdraw", typo + int(rng.integers(50)), "u", 1.99, typo * step_ns)
    give("resume", give("pause") + int(rng.integers(30)))
    give("clear", give("raise", None, "recording", text="Full.") + 9, "recording")
    give("shelve", None, "x high", 0.7)
    give("note", text="A note.")
    for _ in range(3):
        give("acknowledge")
    readings = raw(rig, STEPS, y=values) if manual else raw(rig, STEPS, u=settings, y=values)
    return readings, sorted(commands, key=lambda command: command.step)
