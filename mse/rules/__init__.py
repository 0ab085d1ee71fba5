"""Harvest control rules. To add one, write its file and list it here."""

from mse.rules.custom import CustomRule, Rules
from mse.rules.data_limited import Chr, Rb, Rfb, TwoOverThree
from mse.rules.empirical import IndexSlope, IndexSteps, IndexTarget
from mse.rules.environmental import EnvironmentalRate
from mse.rules.fish_down import FishDown
from mse.rules.fixed import ConstantCatch, ConstantEffort, NoFishing
from mse.rules.mortality import IcesAdvice, PStar
from mse.rules.projection import ReplacementYield, RiskLimit
from mse.rules.status import Escapement, Fmsy, FortyTen, HarvestRate, Ices, Ramp
from mse.rules.whaling import Cla, Pbr

RULES = Rules(
    "type",
    *(NoFishing, ConstantCatch, ConstantEffort),
    *(HarvestRate, Fmsy, Ramp, Ices, FortyTen, Escapement),
    *(IcesAdvice, PStar),
    *(RiskLimit, ReplacementYield, FishDown),
    *(IndexTarget, IndexSlope, IndexSteps, EnvironmentalRate),
    *(Rfb, Rb, Chr, TwoOverThree),
    *(Cla, Pbr),
    custom=CustomRule,
)
