"""The rig file's `[observer]` table."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class ObserverSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    kind: Literal["polytope", "adaptive", "ekf", "high-gain", "luenberger"] = "polytope"
    risk: float = Field(
        1e-4, gt=0, lt=1, description="The chance per hour that `sigma` noise breaks a bound."
    )
    coverage: float | None = Field(
        None, gt=0, le=1, description="Set by `tune --coverage`: the bounds are then called empirical."
    )
