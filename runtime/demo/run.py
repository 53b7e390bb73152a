"""The demo: fake instruments, a broker, the runtime and the page, all in one process and a scratch folder."""

import tempfile
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rigsense.calibration import Line
from rigsense.demo.stage import Stage
from rigsense.live.bench import Bench, running
from rigsense.live.clock import Clock
from rigsense.live.options import Options
from rigsense.live.rig import LiveRig
from rigsense.mqtt.broker import LOOPBACK, embedded_broker
from rigsense.rig import Rig, loads
from rigsense.rig.edit import change
from rigsense.simulator.serving import Plant, fake_devices
from rigsense.web.server import check_address, serving

FROZEN_STEPS = 30


@dataclass(frozen=True)
class Demo:
    """`url` is the page's, if there is one."""

    bench: Bench
    live: LiveRig
    stage: Stage
    broker_port: int
    url: str | None


@asynccontextmanager
async def demonstrating(rig: Rig, http: str | None) -> AsyncIterator[Demo]:
    if http is not None and http != "off":
        check_address(http)
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="rigsense-demo-")))
        port = await stack.enter_async_context(embedded_broker())
        rig = loads(
            change(rig.text, {("mqtt", "url"): f"mqtt://{LOOPBACK}:{port}", **_checks(rig)}), rig.origin
        )
        plant = Plant(rig)
        fakes = await stack.enter_async_context(fake_devices(plant))
        rig = loads(fakes.rig_text(rig.text), rig.origin)
        bench = await stack.enter_async_context(
            running([rig], Options(record=folder / "demo.sqlite", state=folder))
        )
        live, stage = bench.rigs[rig.name], Stage(plant)
        clock = Clock(live.engine.origin)

        def now() -> int:
            clock.slept()  # as the run's own clock does, so that closing a laptop is no fault
            return clock.now()

        plant.clock = now
        stack.callback(live.watch(stage.follow))
        url = None if http == "off" else await stack.enter_async_context(serving(bench, http, stage))
        yield Demo(bench, live, stage, port, url)


def _checks(rig: Rig) -> dict[tuple[str, ...], Any]:
    """Turns on the first sensor's optional health checks, so that every kind of fault can be shown."""
    sensor = rig.model.sensors[0]
    state = next(state for state in rig.model.states if state.name in sensor.measures.names)
    curve = rig.channels[rig.model.channels.index(sensor)].calibration or Line()
    low, high = state.range
    valid = curve.raw(np.array([low, high]) + np.array([-1, 1]) * (high - low) / 20)
    return {
        ("sensors", sensor.name, "valid"): sorted(valid.tolist()),
        ("sensors", sensor.name, "frozen"): f"{FROZEN_STEPS * rig.model.step:g} s",
    }
