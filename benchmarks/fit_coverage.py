"""How often the 95% intervals of `fit` hold the truth, on simulated logs with a new truth and noise each.

python benchmarks/fit_coverage.py [--quick]
"""

import argparse
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.fit.trials import TRIALS, coverage


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    count = 10 if parser.parse_args().quick else 200
    with tempfile.TemporaryDirectory() as folder:
        for name, trial in TRIALS.items():
            shares = ", ".join(
                f"{n} {share:.1%}" for n, share in coverage(trial, count, Path(folder)).items()
            )
            print(f"{name}, {count} fits: {shares}")


if __name__ == "__main__":
    main()
