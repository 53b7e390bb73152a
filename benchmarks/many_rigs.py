"""Fifty tanks at 10 Hz in one process, each on its own pseudo-terminals, recording and publishing.

    uv run python -m benchmarks.many_rigs [--rigs 50] [--duration 120] [--quick]

The fake instruments and the broker run in other processes. Needs Linux.
"""

import argparse
import asyncio
import os
import sys
import tempfile
from contextlib import AsyncExitStack
from pathlib import Path

from benchmarks.live_subject import subject, verdict
from rigsense.recording.reader import Recording
from rigsense.rig import loads
from tests.live.tanks import Plant, replay_misses, tank_text, wired
from tests.mqtt.brokers import Broker

START_ALLOWANCE = 180


async def measure(folder, count, duration):
    plant = Plant(loads(tank_text(None)), duration + START_ALLOWANCE)
    async with AsyncExitStack() as stack:
        broker, rigs = stack.enter_context(Broker(folder)), []
        for name in (f"tank-{number}" for number in range(count)):
            text = tank_text(broker.url, name=name, recording__folder=name)
            rigs.append((await stack.enter_async_context(wired(text, plant))).rig)
            (folder / f"{name}.toml").write_text(rigs[-1].text)
        async with subject(folder, [f"{rig.name}.toml" for rig in rigs]) as running:
            await asyncio.sleep(duration - 5)
            megabytes, figures = await running.megabytes(), await running.finish()
    checked = [replay_misses(rig, Recording(folder / rig.name), plant) for rig in rigs]
    misses, faults = map(sum, zip(*checked, strict=True))
    overruns = figures["overruns"] / figures["steps"]
    read = figures["good_readings"] / (figures["steps"] * len(rigs[0].channels))
    print(f"{count} tanks for {duration:g} s: {figures['steps']} steps")
    return verdict(
        [
            ("overruns", f"{overruns:.2%}", "under 1%", overruns < 0.01),
            ("polls that gave a good reading", f"{read:.2%}", "", True),
            ("steps with a miss", misses, "none", not misses),
            ("faults", faults, "none", not faults),
            ("rigs that failed", len(figures["failures"]), "none", not figures["failures"]),
            ("close to publication, 99th percentile", f"{figures['p99_ms']:.2f} ms", "", True),
            ("share of one core", f"{figures['core_share']:.0%}", "", True),
            ("memory", f"{megabytes:.0f} MB", "", True),
        ]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rigs", type=int, default=50)
    parser.add_argument("--duration", type=float, default=120, help="seconds")
    parser.add_argument("--quick", action="store_true", help="run for 15 s")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        os.environ["RIGSENSE_STATE"] = f"{folder}/state"
        return asyncio.run(
            measure(Path(folder), arguments.rigs, 15 if arguments.quick else arguments.duration)
        )


if __name__ == "__main__":
    sys.exit(main())
