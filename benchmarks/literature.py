"""The literature's observers on their sources' examples, over many draws of the noise.

    uv run python -m benchmarks.literature [adaptive] [pendulum] [cracker] [--draws N] [--quick]

The tests take one or a few draws of the same cases. Exits 1 if a figure falls short of its reference.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.kinds import chains, thesis


def text(values):
    return ", ".join(f"{value:.2g}" if value < 10 else f"{value:.0f}" for value in np.ravel(values))


def adaptive(draws):
    """Medians under uniform noise. Misses and false alarms also count noise at its edge, and none."""
    for name, case in thesis.CASES.items():
        uniform = [thesis.measure(case, seed) for seed in range(draws)]
        others = [thesis.measure(case, seed, "edge") for seed in range(draws)] + [
            thesis.measure(case, 0, "none")
        ]
        figures = {key: np.median([draw[key] for draw in uniform], axis=0) for key in uniform[0]}
        figures |= {key: sum(draw[key] for draw in uniform + others) for key in ("misses", "alarms")}
        short = thesis.shortfalls(case, figures)
        line = "; ".join(f"{key} {text(values)}" for key, values in figures.items())
        yield not short, f"{name}: {line}" + (f". Short: {', '.join(short)}" if short else "")


def pendulum(draws):
    figures = {
        name: np.array([chains.jump_figures(name, seed) for seed in range(draws)]) for name in chains.FILTERS
    }
    for name, found in figures.items():
        fair = name != "bank" or (found < [0.005, 3, figures["plain"][:, 2].min() / 4]).all()
        medians, worst = text(np.median(found, axis=0)), text(found.max(axis=0))
        yield fair, f"{name}: rms, time to within 0.1, integral: {medians} (worst {worst})"


def cracker(draws):
    with tempfile.TemporaryDirectory() as folder:
        found = np.array(
            [chains.cracker_figures(Path(folder), seed)[:3] for seed in range(max(draws // 2, 1))]
        )
    found[:, 2] = np.abs(found[:, 2] / chains.ENERGY - 1)
    medians, worst = text(np.median(found, axis=0)), text(found.max(axis=0))
    yield (
        (found < [0.05, 1e-4, 0.15]).all(),
        f"cracker: errors in Kor, Fcf, energy: {medians} (worst {worst})",
    )


def main():
    parts = {part.__name__: part for part in (adaptive, pendulum, cracker)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; default: all")
    parser.add_argument("--draws", type=int, default=20, help="of each noise; the cracker takes half")
    parser.add_argument("--quick", action="store_true", help="one draw, and by default the pendulum alone")
    arguments = parser.parse_args()
    if not set(arguments.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    passed = True
    for name in arguments.parts or (["pendulum"] if arguments.quick else parts):
        for fair, line in parts[name](1 if arguments.quick else arguments.draws):
            print("ok   " if fair else "SHORT", line, flush=True)
            passed &= bool(fair)
    sys.exit(not passed)


if __name__ == "__main__":
    main()
