"""The examples for Busvelle and Gauthier's filters: a pendulum whose torque jumps, and the cracker."""

import math
from functools import cache

import numpy as np

from rigsense.offline.function_curve import recover
from rigsense.offline.options import LogOptions
from tests.kinds.support import example, observer, path, readings, run

ENERGY = 147_000


def fixed_gain(gain):
    return ("members = 5", "members = 1"), ("gain = 8", f"gain = {gain}"), ("decay = 2", "decay = 1e12")


FILTERS = {
    "plain": (('kind = "high-gain"', 'kind = "ekf"'),),
    "fixed at 2": fixed_gain(2),
    "fixed at 5": fixed_gain(5),
    "bank, as in the source": (("memory = 1", "memory = 1e-6\nmargin = 1"),),
    "bank": (),
}


@cache
def pendulum(onset):
    times = np.arange(1601) * 0.05

    def rate(t, x):
        return [x[1], -math.sin(x[0]) - 0.5 * x[1] + 0.5 * (t >= onset) + 0.3 * math.sin(0.7 * t)]

    return times, path(rate, (0.5, 0), times, rtol=1e-8)[:, 0]


def jump_figures(name, seed):
    """The error in the torque: its rms before the jump, the time to come within 0.1, and its integral."""
    rng = np.random.default_rng(seed)
    rig, onset = example("pendulum", *FILTERS[name]), int(rng.integers(1000, 1040))
    times, angle = pendulum(onset * 0.05)
    rows = readings(rig, y=(times, angle + rng.normal(0, 0.02, len(times))))
    error = np.abs(
        run(observer(rig), rows, onset + 400).value[:, 2] - 0.5 * (np.arange(onset + 400) >= onset)
    )
    within = np.append(error[onset:] < 0.1, True).argmax() * 0.05
    return math.sqrt((error[600:1000] ** 2).mean()), within, error[onset:].sum() * 0.05


def burning_rate(temperature):
    return 1.16e-5 * np.exp(ENERGY / 8.314 * (1 / 866.7 - 1 / temperature))


def cracker_rates(x, air, coking):
    trg, tra, crc, csc = x
    kc = 2.66e-4 * math.exp(-41800 / (8.314 * tra)) / crc**0.06
    ccat = math.sqrt(100 * 211.7 * 1.85e4 * kc / 290)
    rcr = 0.0831 * math.exp(-62800 / (8.314 * tra)) * 211.7 * 1.85e4 / (ccat * crc**0.15)
    oxygen = 21 * math.exp(-(254.4 * 1.53e5 / air) / (1 / (6.34e-9 * air**2) + 1 / (burning_rate(trg) * crc)))
    burnt, feed = air * (21 - oxygen) / 242, 3140 * (492.8 - tra) - 1.74e5 - 4.65e5 * rcr / (rcr + 41)
    return [
        (1047 * 290 * (tra - trg) + 1130 * air * (394 - trg) + 3.02e7 * burnt) / (1047 * 1.53e5),
        (1047 * 290 * (trg - tra) + 41 * feed) / (1047 * 1.85e4),
        (290 * (csc - crc) - 100 * burnt) / 1.53e5,
        (290 * (crc - csc) + 100 * (211.7 * 1.85e4 * kc / ccat + coking * 41)) / 1.85e4,
    ]


@cache
def cracker_day():
    """The times, air flow, Fcf and states of a day on which Fcf doubles at noon."""
    times = np.arange(8641) * 10.0

    def air(t):
        return 26 + np.sin(2 * np.pi * t / 7200)

    def coking(t):
        return 0.0005 * (1 + (t >= 43200))

    start = (946.14, 776.19, 0.3457, 1.1201)
    states = path(lambda t, x: cracker_rates(x, air(t), coking(t)), start, times, method="LSODA", rtol=1e-9)
    return times, air(times), coking(times), states


def cracker_figures(folder, seed):
    """From wrong first guesses: the rms errors in Kor (as a share) and in Fcf over hours 16 to 24, the
    activation energy, and the curve."""
    times, air, coking, states = cracker_day()
    read = states[:, :2] + np.random.default_rng(seed).normal(0, 0.2, (len(times), 2))
    table = np.column_stack([times, air, read])
    np.savetxt(folder / "day.csv", table, "%.6f", ",", header="time,Rai,Trg,Tra", comments="")
    rig = example(
        "cracker", ("nominal = 6.432e-5", "nominal = 3.9e-5"), ("nominal = 0.0005", "nominal = 0.001")
    )
    curve = recover(rig, [folder / "day.csv"], LogOptions(), "Kor", "Trg")
    found, late = curve.traces[0].estimates, times >= 16 * 3600
    errors = found["Kor"][:, 0] / burning_rate(states[:, 0]) - 1, found["Fcf"][:, 0] - coking
    return *(math.sqrt((error[late] ** 2).mean()) for error in errors), 8.314 * curve.arrhenius[1], curve
