"""Misses and settled widths on the example rigs, beside the exact limit.

python -m benchmarks.widths [--seeds 20] [--limit-seeds 2] [RIG...]
"""

import argparse
import time

import numpy as np

from benchmarks import worked_rigs as rigs
from benchmarks.exact_limit import Limit


def measure(title: str, seeds: int, limit_seeds: int) -> str:
    case = rigs.CASES[title]
    model, truth = rigs.true_path(case)
    widths, ratios, misses, findings, seconds = [], [], 0, 0, []
    for seed in range(seeds):
        run = rigs.read(case, model, truth, seed)
        began = time.process_time()
        out, found = rigs.observe(model, run.readings(), case.steps)
        seconds.append(time.process_time() - began)
        misses, findings = misses + rigs.missed(out, truth).sum(), findings + len(found)
        widths.append(rigs.settled_widths(run, out, case.shown))
        if seed < limit_seeds and not case.known:  # a tank that runs empty has no linearisation
            limits = [list(map(Limit(run, k).width, case.shown)) for k in rigs.marks(case.steps)]
            ratios.append(widths[-1] / np.mean(limits, axis=0))
    shown = ", ".join(f"{n} {w:.3g}" for n, w in zip(case.shown, np.median(widths, axis=0), strict=True))
    against = ", ".join(f"{ratio:.2f}" for ratio in np.nanmedian(ratios, axis=0)) if ratios else ""
    each = np.median(seconds) / case.steps * 1e6
    return f"| {title} | {misses} | {findings} | {shown} | {against} | {each:.0f} |"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rigs", nargs="*", default=list(rigs.CASES))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--limit-seeds", type=int, default=2)
    options = parser.parse_args(arguments)
    print("| rig | missed steps | false findings | median widths | times the limit | µs a step |")
    print("|---" * 6 + "|")
    for title in options.rigs:
        print(measure(title, options.seeds, options.limit_seeds), flush=True)


if __name__ == "__main__":
    main()
