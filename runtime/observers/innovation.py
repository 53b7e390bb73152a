"""The statistical observers' fault test, on the gap between each reading and what was expected of it."""

import math
from collections.abc import Sequence

from rigsense.model.system import Model
from rigsense.observers.channels import deviations
from rigsense.observers.method import Conflict, Sample, readings_per_hour

WEIGHT = 0.05  # of the newest gap in a sensor's running mean


class InnovationTest:
    """A gap must stay within its hard bound plus so many deviations, and so must the gaps' running mean."""

    def __init__(self, model: Model, periods: Sequence[int], risk: float) -> None:
        self.sensors = model.sensors
        self.sigmas = deviations(risk / 2, readings_per_hour(model, periods))

    def check(self, mean: float, sample: Sample, gap: float, bound: float, variance: float) -> float:
        """The sensor's new running mean, in units of the limit on one gap. Raises Conflict."""
        spread = self.sigmas * math.sqrt(abs(variance))
        limit = bound + spread
        mean += WEIGHT * (gap / limit - mean)
        sensor = self.sensors[sample.sensor]
        if not abs(gap) <= limit:
            raise Conflict(
                f"{sensor.name} reads {sample.value:.6g} where {sample.value - gap:.6g} ± {limit:.2g} "
                "was expected.",
                sample,
            )
        if abs(mean) * limit > bound + spread * math.sqrt(WEIGHT / (2 - WEIGHT)):
            raise Conflict(f"{sensor.name} keeps reading {'higher' if mean > 0 else 'lower'} than expected.")
        return mean

    def follow(self, mean: float, gap: float, bound: float, variance: float) -> float:
        """The new running mean through a fault, when no gap counts for more than its limit."""
        share = gap / (bound + self.sigmas * math.sqrt(abs(variance)))
        return mean + WEIGHT * (min(max(share, -1.0), 1.0) - mean)
