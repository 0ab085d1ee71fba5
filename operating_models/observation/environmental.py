"""Environmental indices: what a manager can see of a driver."""

import numpy as np

from operating_models.common.arrays import Floats
from operating_models.common.spec import key
from operating_models.common.streams import Chance
from operating_models.environment import Environment
from operating_models.observation.schedule import Schedule


class EnvironmentalIndex(Schedule):
    """mean + slope (the driver's multiplier - 1) + error."""

    driver: str = key(..., "The driver under `environment` that it follows.")
    mean: float = key(1.0, "Its value where the driver multiplies by 1.")
    slope: float = key(1.0, "Its rise for each unit of the multiplier.")
    sd: float = key(0.0, "SD of its normal error, in its own units.", ge=0)

    def observe(self, name: str, chance: Chance, environment: Environment) -> Floats:
        """Its values as (replicate, year), which no fishing can change."""
        purpose, multiplier = f"observed/{name}", environment.forcings[self.driver].multiplier
        values = self.mean + self.slope * (multiplier - 1) + self.sd * chance.yearly_normal(purpose)
        return np.where(self.sampled(chance, purpose, chance.timeline.first), values, np.nan).T
