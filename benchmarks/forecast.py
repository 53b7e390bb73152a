"""The widths that `check` forecasts, beside those that `replay` gives on a simulated log of the same point.

python benchmarks/forecast.py [--quick] [--faults] [EXAMPLE...]
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from rigsense import examples
from rigsense.analysis.check import Checked, check
from rigsense.engine.messages import Block
from rigsense.observers.interface import HIGH, LOW
from rigsense.offline.replay import Replay
from rigsense.rig import edit, load, loads
from rigsense.rig.description import Rig
from rigsense.simulator.log import write_log
from rigsense.simulator.scenario import Fault, Scenario, Setting

RIGS = ["heater", "stiff-heater", "reactor", "monod", "jacketed-reactor", "tank"]
FACTORS = (0.5, 1, 2, 4)


def replayed(rig: Rig, checked: Checked, steps: int, scenario: Scenario) -> list[Block]:
    """A run that stays at the operating point."""
    settings = tuple(Setting(name, value) for name, value in checked.point.items())
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "steady.csv")
        write_log(rig, log, steps, replace(scenario, settings=settings))
        return list(Replay(rig, [log]))


def settled(rig: Rig, checked: Checked, steps: int, scenario: Scenario) -> np.ndarray:
    """Each quantity's mean width over the last quarter of a run."""
    estimates = np.concatenate([b.estimates for b in replayed(rig, checked, steps, scenario)])[-steps // 4 :]
    return (estimates[:, :, HIGH] - estimates[:, :, LOW]).mean(axis=0)


def show_faults(rig: Rig, checked: Checked, steps: int, seeds: int) -> None:
    print(f"\nRuns of {seeds} on {rig.name} with a fault raised, at {FACTORS} times the usual size:")
    for name, cause in checked.faults.items():
        counts = []
        for factor in FACTORS if cause.usual else ():
            fault = Fault("jump", name, steps // 2 * rig.model.step_ns, size=factor * cause.usual)
            runs = (replayed(rig, checked, steps, Scenario(seed=i, faults=(fault,))) for i in range(seeds))
            counts.append(sum(any(s.fault for block in run for _, s in block.statuses) for run in runs))
        print(f"{name:18}{counts}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rigs", nargs="*", default=RIGS)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--faults", action="store_true", help="also try small faults on the last rig")
    options = parser.parse_args()
    steps, seeds = (3000, 1) if options.quick else (8000, 3)
    print(f"{'rig':18}{'quantity':10}{'forecast':>10}{'replay / it':>13}{'quiet':>10}{'replay / it':>13}")
    for name in options.rigs:
        rig = load(examples.path(name))
        checked = check(rig)
        anywhere = {("states", state.name, "initial"): None for state in rig.model.states}
        rig = loads(edit.change(rig.text, anywhere), name)
        usual = np.mean([settled(rig, checked, steps, Scenario(seed=seed)) for seed in range(seeds)], axis=0)
        quiet = settled(rig, checked, steps, Scenario(noise="none"))
        for j, (quantity, width) in enumerate(checked.widths.items()):
            if width.width:
                figures = f"{width.width:10.3g}{usual[j] / width.width:13.2f}"
                print(f"{name:18}{quantity:10}{figures}{width.quiet:10.3g}{quiet[j] / width.quiet:13.2f}")
    if options.faults:
        show_faults(rig, checked, steps, seeds)


if __name__ == "__main__":
    main()
