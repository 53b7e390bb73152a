"""The widths that `check` forecasts, beside those that `replay` gives on a simulated log of the same point.

python benchmarks/forecast.py [--quick] [EXAMPLE...]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from rigsense import examples
from rigsense.analysis.check import Checked, check
from rigsense.observers.interface import HIGH, LOW
from rigsense.offline.replay import Replay
from rigsense.rig import edit, load, loads
from rigsense.rig.description import Rig
from rigsense.simulator.log import write_log
from rigsense.simulator.scenario import Noise, Scenario, Setting

RIGS = ["tank", "heater", "stiff-heater", "reactor", "monod", "jacketed-reactor"]


def replayed(rig: Rig, checked: Checked, noise: Noise, steps: int, seed: int) -> np.ndarray:
    """Each quantity's mean width over the last quarter of a run that stays at the operating point."""
    settings = tuple(Setting(name, value) for name, value in checked.point.items())
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "steady.csv")
        write_log(rig, log, steps, Scenario(seed=seed, noise=noise, settings=settings))
        estimates = np.concatenate([block.estimates for block in Replay(rig, [log])])[-steps // 4 :]
    return (estimates[:, :, HIGH] - estimates[:, :, LOW]).mean(axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rigs", nargs="*", default=RIGS)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    steps, seeds = (3000, 1) if options.quick else (8000, 3)
    print(f"{'rig':18}{'quantity':10}{'forecast':>10}{'replay / it':>13}{'quiet':>10}{'replay / it':>13}")
    for name in options.rigs:
        rig = load(examples.path(name))
        checked = check(rig)
        anywhere = {("states", state.name, "initial"): None for state in rig.model.states}
        rig = loads(edit.change(rig.text, anywhere), name)
        usual = np.mean([replayed(rig, checked, "uniform", steps, seed) for seed in range(seeds)], axis=0)
        quiet = replayed(rig, checked, "none", steps, 0)
        for j, (quantity, width) in enumerate(checked.widths.items()):
            if width.width:
                figures = f"{width.width:10.3g}{usual[j] / width.width:13.2f}"
                print(f"{name:18}{quantity:10}{figures}{width.quiet:10.3g}{quiet[j] / width.quiet:13.2f}")


if __name__ == "__main__":
    main()
