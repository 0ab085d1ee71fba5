"""Population models. To add one, write its file and list it here."""

from operating_models.common.spec import Registry
from operating_models.populations.age_structured import AgeStructured
from operating_models.populations.delay_difference import DelayDifference
from operating_models.populations.production import Production
from operating_models.populations.whale import Whale

POPULATIONS = Registry("model", Production, DelayDifference, AgeStructured, Whale)
