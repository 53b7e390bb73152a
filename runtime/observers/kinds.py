"""Finds the observer that a rig file names."""

import importlib
from collections.abc import Sequence

from rigsense.model.system import Model
from rigsense.observers.interface import Observer
from rigsense.rig.observer_keys import ObserverSettings

_CLASSES = {
    "adaptive": ("rigsense.observers.adaptive.observer", "Adaptive"),
    "ekf": ("rigsense.observers.ekf", "Ekf"),
    "high-gain": ("rigsense.observers.high_gain", "HighGain"),
    "luenberger": ("rigsense.observers.luenberger", "Luenberger"),
}


def create(model: Model, periods: Sequence[int], settings: ObserverSettings) -> Observer:
    """Builds any kind but `polytope`, importing only that one."""
    module, name = _CLASSES[settings.kind]
    observer: Observer = getattr(importlib.import_module(module), name)(model, periods, settings)
    return observer
