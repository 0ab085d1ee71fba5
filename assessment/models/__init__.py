"""Bayesian assessment models. To add one, write its file and list it here."""

from assessment.models.age_structured.model import AgeAssessment
from assessment.models.catch_at_age.model import CatchAtAge
from assessment.models.delay_difference import DelayAssessment
from assessment.models.production import ProductionAssessment
from operating_models.common.spec import Registry

MODELS = Registry("model", ProductionAssessment, DelayAssessment, AgeAssessment, CatchAtAge)
