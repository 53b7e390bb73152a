"""A leaky tank whose truth is known in closed form, its logs and its recordings."""

import csv

import numpy as np

from rigsense.engine.core import Engine
from rigsense.engine.readings import RAW
from rigsense.recording.recorder import Recorder

RIG = """
format = 1
name = "leaky"
step = "100 ms"

[states.h]
unit = "cm"
range = [0, 30]
rate = "q - k * h"

[unknowns.k]
unit = "1/s"
range = [0.05, 0.2]

[inputs.q]
unit = "cm/s"
range = [0, 3]
hold = true

[sensors.level]
measures = "h"
unit = "cm"
noise = 0.05
"""
NOON = 1_706_702_400 * 10**9  # 2024-01-31, UTC


def level(time):
    return 10 + 8 * np.exp(-0.1 * np.asarray(time))


def noisy(time):
    return level(time) + np.random.default_rng(1).uniform(-0.045, 0.045, len(time))


def log_text(steps=200, header="time,level,q", stamp=lambda t: f"{t:.1f}", scale=1.0):
    time = np.arange(steps) / 10
    return (
        header
        + "\n"
        + "".join(f"{stamp(t)},{scale * h:.4f},1\n" for t, h in zip(time, noisy(time), strict=True))
    )


def rows_of(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def holds_truth(rows):
    truth = level(column(rows, "time"))
    return bool(((column(rows, "h_low") <= truth) & (truth <= column(rows, "h_high"))).all())


def record(rig, path, steps, origin=NOON, requests=()):
    """Steps an engine as a live run does, with `requests` by step. Gives the files and the blocks."""
    engine = Engine(rig, run=path.stem, origin=origin)
    recorder, blocks = Recorder(path, engine), []
    names = [channel.name for channel in rig.channels]
    for step, value in enumerate(noisy(np.arange(steps) / 10)):
        start = step * 10**8
        read = [(step, start, start + 10**6, names.index(n), v, 0) for n, v in (("q", 1), ("level", value))]
        commands = [engine.command(request) for at, request in requests if at == step]
        blocks.append(engine.advance(np.array(read, RAW), 1, commands))
        recorder.add(blocks[-1])
    recorder.close()
    return recorder.paths, blocks
