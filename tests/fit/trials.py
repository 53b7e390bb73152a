"""Simulated experiments with a known truth, from closed forms and scipy: nothing of the fit's own."""

import numpy as np
from scipy.linalg import expm
from scipy.signal import lfilter

from tests.analysis.rigs import example, rig_of
from tests.fit.logs import CSTR_TRUE, cstr_steady, fitted, write


def tclab():
    """The shipped TCLab rig with its constants made unknowns, with no nominal values."""
    file = example("tclab")
    file["constants"] = {"Ta": "22.5 degC"}
    file["unknowns"] = {
        "a": {"unit": "K/s/%", "range": [0.001, 0.02]},
        "loss": {"unit": "1/s", "range": [0.001, 0.02]},
        "across": {"unit": "1/s", "range": [0.0005, 0.02]},
        "tau": {"unit": "s", "range": [2, 100]},
    }
    return file


def board(noise):
    def trial(rng):
        a, loss, across, tau = truth = np.array([0.0054, 0.0053, 0.0023, 18]) * rng.uniform(0.7, 1.3, 4)
        generator = np.zeros((5, 5))
        generator[0, [0, 1, 4]] = -loss - across, across, a
        generator[1, [0, 1]] = across, -loss - across
        generator[[2, 2, 3, 3], [0, 2, 1, 3]] = np.array([1, -1, 1, -1]) / tau
        flow, power, rises = expm(generator)[:4], np.repeat([70.0, 20, 90], 300), [np.zeros(4)]
        for q in power[:-1]:
            rises.append(flow @ np.append(rises[-1], q))
        t1, t2 = 22.5 + np.array(rises)[:, 2:].T + noise(rng, (2, len(power)))
        return truth, {"time": np.arange(len(power)), "Q1": power, "T1": t1, "T2": t2}

    return rig_of(tclab()), trial


def steady_cstr():
    file, flows = example("cstr"), [0, 0.25, 0.75, 3]
    _, x2, x3 = np.repeat([cstr_steady(qc) for qc in flows], 100, axis=0).T

    def trial(rng):
        noisy = {"x2": x2 + rng.normal(0, 0.001, 400), "x3": x3 + rng.normal(0, 0.001, 400)}
        return CSTR_TRUE, {"time": 2.0 * np.arange(400), "qc": np.repeat(flows, 100), **noisy}

    return rig_of(file), trial


def short_batch():
    file, t = example("series-reaction"), np.arange(11) / 2
    file["constants"] = {"k3": file["unknowns"].pop("k3")["nominal"]}

    def trial(rng):
        k1, k2, a0 = truth = np.array([1, 0.4, 1]) * rng.uniform(0.9, 1.1, 3)
        b = k1 * a0 * (np.exp(-(k1 + 0.2) * t) - np.exp(-k2 * t)) / (k2 - k1 - 0.2)
        return truth, {"time": t, "B": b + rng.normal(0, 0.01, 11)}

    return rig_of(file), trial


TRIALS = {
    "board, uniform noise": lambda: board(lambda rng, shape: rng.uniform(-0.16, 0.16, shape)),
    "board, Gaussian noise 3 times as stated": lambda: board(lambda rng, shape: rng.normal(0, 0.28, shape)),
    "board, correlated noise": lambda: board(
        lambda rng, shape: lfilter([1], [1, -0.8], rng.normal(0, 0.06, shape))
    ),
    "steady CSTR": steady_cstr,
    "batch of 11 readings": short_batch,
}


def coverage(make, count, folder):
    """The share of `count` fits in which each unknown's interval holds its true value."""
    rig, trial = make()
    held = []
    for seed in range(count):
        truth, columns = trial(np.random.default_rng(seed))
        found = fitted(rig, write(folder / "trial.csv", **columns))
        held.append([e.low <= true <= e.high for e, true in zip(found.unknowns.values(), truth, strict=True)])
    return dict(zip(found.unknowns, np.mean(held, axis=0), strict=True))
