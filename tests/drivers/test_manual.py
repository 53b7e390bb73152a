"""The device blocks of docs/instruments.md, on the frames and lines of their makers' documents."""

import asyncio
import re
from dataclasses import fields, replace
from pathlib import Path

import pytest

from rigsense.drivers import Device, Source
from rigsense.rig import loads
from tests.drivers.helpers import STEP, Script, needs_terminals, until, watching

PAGE = (Path(__file__).parents[2] / "docs" / "instruments.md").read_text(encoding="utf-8")
BLOCKS = {
    re.match(r"\[devices\.(\w+)", text)[1]: text for text in re.findall(r"```toml\n(.*?)```", PAGE, re.S)
}
HEAD = 'format = 1\nname = "manual"\nstep = "500 ms"\n[mqtt]\n[states.x]\nrange = [0, 100]\nrate = "-x"\n'


def frames(table):
    return {bytes.fromhex(request): bytes.fromhex(reply) for request, reply in table.items()}


KELLER = frames({"010300020002 65cb": "010304 3f75f07b e3de", "010300080002 45c9": "010304 41b5c079 6e0b"})
CASES = [
    ("waveshare", frames({"010400000001 31ca": "010402 2ee0 a518"}), {"loop": 12}),
    ("adam", {b"#010\r": b">+12.345\r"}, {"loop": 12.345}),
    ("keller", KELLER, {"pressure": 0.960701, "temperature": 22.71898}),
    ("keller", {request: request + reply for request, reply in KELLER.items()}, {"pressure": 0.960701}),
    (
        "y520",
        frames({"010326000005 8e81": "01030a 00008d41 00008d41 0000 c733"}),
        {"temperature": 17.625, "conductivity": 17.625, "flag": 0},
    ),
    ("tclab", {b"SCAN\r": b"21.54\r\n20.90\r\n50.00\r\n0.00\r\n"}, {"T1": 21.54, "Q1": 50}),
]


def block(name, port, **changes):
    rig = loads(HEAD + BLOCKS[name], "instruments.md")
    devices = {
        name: replace(rig.devices[name], port=port, settle=0, period=STEP, timeout=250 * STEP, **changes)
    }
    return devices, {channel.name: channel.source for channel in rig.channels}


@needs_terminals
@pytest.mark.parametrize(("name", "replies", "expected"), CASES)
async def test_a_polled_block_reads_its_instrument(tmp_path, name, replies, expected):
    async with Script(tmp_path / "tty", replies) as far, watching(*block(name, far.port)) as watch:
        for channel, value in expected.items():
            assert (await watch.next(channel, count=2)).value == pytest.approx(value, rel=1e-6)
        assert watch.feed.health[name].failures == 0


@needs_terminals
async def test_the_ezo_block_reads_its_stream(tmp_path):
    async with (
        Script(tmp_path / "tty", {b"T,19.5\r": b"*OK\r"}) as far,
        watching(*block("ezo", far.port)) as watch,
    ):
        await until(lambda: far.heard)
        while not watch.values("conductivity"):
            far.send(b"*WA\r1413,706,0.70,1.000\r")
            await asyncio.sleep(0.2)
        assert watch.values("conductivity")[0] == pytest.approx(1.413)


@needs_terminals
@pytest.mark.parametrize("reply", [b"*OK\r1413\r", b"1413,706,0.70,1.000\r*OK\r"])
async def test_the_ezo_block_can_be_polled(tmp_path, reply):
    replies = {b"C,0\r": b"*OK\r", b"R\r": reply}
    async with (
        Script(tmp_path / "tty", replies) as far,
        watching(*block("ezo", far.port, setup=("C,0\r",), request="R\r")) as watch,
    ):
        assert (await watch.next("conductivity", count=3)).value == pytest.approx(1.413)


def test_every_block_loads_and_every_key_is_explained():
    assert set(BLOCKS) == {"bench", "ezo", *(name for name, _, _ in CASES)}
    assert block("bench", None)[1]["level"].field == "readings.level.raw"
    for key in (*fields(Device), *fields(Source)):
        assert key.name == "name" or f"`{key.name}`" in PAGE
