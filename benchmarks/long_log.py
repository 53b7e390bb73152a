"""Replays a log of a million rows and one of ten million, file to file, for time and peak memory.

    uv run python benchmarks/long_log.py [--quick] [--format csv|parquet]

The long one must stay under 500 MB, and take at most 11 times as long. Its result needs about 4 GB as CSV.
Peak memory is measured only on Linux and macOS.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from rigsense import examples
from rigsense.rig import load

STEADY = {"F2": 0.6, "F3": 1.0, "level": 12.0, "conductivity": 9.0}  # with F1 = 0.4 L/min
PIECE = 100_000


def write_log(rig, path, rows):
    """The tank at a steady state, with uniform noise."""
    rng = np.random.default_rng(1)
    with path.open("wb") as file:
        for first in range(0, rows, PIECE):
            steps = np.arange(first, min(first + PIECE, rows))
            columns = {"time": steps * rig.model.step_ns / 1e9}
            for channel, item in zip(rig.channels, rig.model.channels, strict=True):
                values = STEADY[channel.name] + 0.99 * item.errors.noise * rng.uniform(-1, 1, len(steps))
                columns[channel.name] = channel.calibration.raw(values).round(7)
            options = pyarrow.csv.WriteOptions(include_header=not first, quoting_header="none")
            pyarrow.csv.write_csv(pa.table(columns), file, options)


def replay(folder, rows, suffix):
    """Wall seconds, CPU seconds and peak megabytes."""
    rig, log = examples.path("tank"), folder / "log.csv"
    write_log(load(rig), log, rows)
    command = [sys.executable, "-m", "rigsense", "replay", rig, log, "-o", folder / f"out.{suffix}", "--json"]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        summary = json.loads(process.stdout.read())
        usage = os.wait4(process.pid, 0)[2]
    if (summary["steps"], summary["faults"]) != (rows, 0):
        sys.exit(f"{rows:,} healthy rows gave {summary['steps']:,} steps and {summary['faults']} faults")
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, megabytes


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="a tenth of the rows")
    parser.add_argument("--format", choices=["csv", "parquet"], default="csv")
    arguments = parser.parse_args()
    short = 10**5 if arguments.quick else 10**6
    with tempfile.TemporaryDirectory() as folder:
        replay(Path(folder), 10, arguments.format)  # compiles, if that is still to do
        figures = {rows: replay(Path(folder), rows, arguments.format) for rows in (short, 10 * short)}
    for rows, (wall, cpu, megabytes) in figures.items():
        print(f"{rows:>10,} rows: {wall:6.1f} s, {cpu:6.1f} s of CPU, {megabytes:4.0f} MB")
    ratio, peak = figures[10 * short][0] / figures[short][0], figures[10 * short][2]
    print(f"ten times the rows take {ratio:.1f} times as long (target 11), in {peak:.0f} MB (target 500)")
    sys.exit(ratio > 11 or peak >= 500)


if __name__ == "__main__":
    main()
