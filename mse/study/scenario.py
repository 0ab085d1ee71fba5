"""A scenario: a complete description of the truth, and how much it counts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Annotated, Any

from pydantic import TypeAdapter, ValidationError

from mse.files.documents import attempt
from mse.measures.trajectories import Baseline
from mse.study.stocks import ONLY_STOCK, Loader, StockPlan
from operating_models.common.distributions import Distribution
from operating_models.common.quantities import ByReplicate, Change
from operating_models.common.spec import Problem, Spec, key, refuse
from operating_models.environment import DRIVERS, Driver
from operating_models.fishery.keys import Implementation
from operating_models.model import OperatingModel
from operating_models.sampling import Observation
from operating_models.sampling.realised_survey import Continued
from operating_models.stocks.past import AssessedPast, Past, Stock

_Drivers = dict[str, Annotated[Driver, DRIVERS.validator]]


@cache
def _drivers() -> TypeAdapter[_Drivers]:
    """Building it takes far longer than reading a scenario."""
    return TypeAdapter(_Drivers)


class OperatingModelTables(Spec):
    """The tables that describe the truth."""

    operating_model: dict[str, Any] = key({}, "The stocks.")
    environment: dict[str, Any] = key({}, "Drivers of any parameter, by name.")
    observation: dict[str, Any] = key({}, "The data that are generated.")
    implementation: dict[str, Any] = key({}, "How quotas become catches.")


class ScenarioSpec(OperatingModelTables):
    """A scenario, or a level of a factor. Its tables change those at the top of the file."""

    description: str = key("", "A few words for the report.")
    weight: float = key(1.0, "Its plausibility when results are pooled.", ge=0)
    required: bool = key(True, "Whether a procedure that fails a standard here is rejected.")
    relative_to: Baseline = key("initial", "What depletion is measured against, by default.")


@dataclass(frozen=True)
class Scenario:
    spec: ScenarioSpec
    stocks: Mapping[str, StockPlan]
    environment: Mapping[str, Driver]
    observation: Observation
    implementation: Implementation
    correlation: float | list[list[float]]
    continued: Mapping[str, Continued]

    @classmethod
    def parse(cls, table: dict[str, Any], loader: Loader) -> "Scenario":
        spec = ScenarioSpec.model_validate(table)
        problems = list[Problem]()
        tables = {
            name: loader.with_series(getattr(spec, name), (name,), problems)
            for name in ("environment", "observation", "implementation")
        }
        refuse(problems)  # what stands in for a file that could not be read would add false ones
        model = attempt(problems, ("operating_model",), loader.stocks, spec.operating_model)
        continued: dict[str, Continued] = {}
        if model:
            tables["observation"], continued = _continue_indices(tables["observation"], model[0])
        validators: dict[str, Any] = {
            "environment": partial(_drivers().validate_python, strict=True),
            "observation": Observation.model_validate,
            "implementation": Implementation.model_validate,
        }
        if not model and "condition_on" in str(spec.operating_model):
            del validators["observation"]  # it cannot be judged without the fit's indices
        parts: list[Any] = [
            attempt(problems, (n,), check, tables[n]) for n, check in validators.items()
        ]
        refuse(problems)
        assert model
        (stocks, shared) = model
        (environment, observation, implementation) = parts
        correlation = shared.process_correlation
        scenario = cls(
            spec, stocks, environment, observation, implementation, correlation, continued
        )
        refuse(scenario.operating_model().problems())
        return scenario

    def operating_model(
        self, pasts: Mapping[str, tuple[str, Past | AssessedPast]] | None = None
    ) -> OperatingModel:
        """The truth, given a hypothesis and posterior draws for each conditioned stock.

        Without them, it serves only to show how the scenario is laid out.
        """
        stocks = {}
        for name, plan in self.stocks.items():
            hypothesis, past = (pasts or {}).get(name, (next(iter(plan.populations)), None))
            population = plan.populations[hypothesis]
            drawn = plan.drawn(hypothesis)
            if isinstance(past, AssessedPast):
                population = population.model_copy(update={"assessed": past.population.source})
            stocks[name] = Stock(population, plan.spec, past, drawn)
        indices = dict(self.observation.indices)
        for name, link in self.continued.items():
            if pasts and link.stock in pasts:
                hypothesis, _ = pasts[link.stock]
                indices[name] = indices[name].model_copy(update=link.as_fitted.get(hypothesis))
        return OperatingModel(
            stocks=stocks,
            implementation=self.implementation,
            environment=self.environment,
            correlation=self.correlation,
            conditioned={n: bool(p.real.catch_at_age) for n, p in self.stocks.items() if p.real},
            observation=self.observation.model_copy(update={"indices": indices}),
            continued=self.continued,
        )


def _continue_indices(
    observation: dict[str, Any], stocks: Mapping[str, StockPlan]
) -> tuple[dict[str, Any], dict[str, Continued]]:
    """Add each real index of a conditioned stock to those that are simulated."""
    indices = observation.get("indices", {})
    common = observation.get("every_index", {})
    if not (isinstance(indices, dict) and isinstance(common, dict)):
        return observation, {}
    # A key that is changed anywhere is worked out for each index, not laid over them all.
    tables = [common, *(own for own in indices.values() if isinstance(own, dict))]
    changed = {key for each in tables for key, value in each.items() if Change.is_meant_by(value)}
    relative = {key: value for key, value in common.items() if key in changed}
    common = {key: value for key, value in common.items() if key not in changed}
    indices = {
        name: own | {key: _together(own.get(key), value) for key, value in relative.items()}
        if isinstance(own, dict)
        else own
        for name, own in indices.items()
    }
    continued = {}
    for stock, plan in stocks.items():
        carry_on = _as_assessed if plan.imported else _as_fitted
        for column in plan.real.indices if plan.real else ():
            name = column if stock == ONLY_STOCK or len(stocks) == 1 else f"{stock}_{column}"
            if isinstance(own := indices.get(name, relative), dict):
                keys = own | common
                given = {key for key, value in keys.items() if not Change.is_meant_by(value)}
                usual, link = carry_on(stock, plan, column, keys, given)
                changes = {key: keys[key] for key in keys.keys() & link.drawn}
                continued[name] = replace(link, changes=_changes(name, changes))
                indices[name] = usual | {k: v for k, v in own.items() if k not in changes}
    return observation | {"indices": indices, "every_index": common}, continued


def _together(own: Any, common: Any) -> Any:
    """An index's own value and that of every index. A change acts on the other, if it can."""
    first, then = (own, common) if Change.is_meant_by(common) else (common, own)
    if first is None or not Change.is_meant_by(then):
        return common
    try:
        change = Change.model_validate(then)
        if Change.is_meant_by(first):
            return change.after(Change.model_validate(first)).model_dump()
    except ValidationError:
        return then  # which is refused where it stands
    if isinstance(first, int | float):
        return change.of(first)
    return first if change == Change() else then


def _changes(index: str, tables: Mapping[str, Any]) -> dict[str, Change]:
    problems: list[Problem] = []
    changes = {
        key: attempt(problems, ("observation", "indices", index, key), Change.model_validate, table)
        for key, table in sorted(tables.items())
    }
    refuse(problems)
    return {key: change for key, change in changes.items() if change}


def _as_fitted(
    stock: str, plan: StockPlan, column: str, own: Mapping[str, Any], given: set[str]
) -> tuple[dict[str, Any], Continued]:
    """The usual keys of a fit's index, and its link to that. The study sets those `given`."""
    assert plan.fit
    as_fitted = {}
    for hypothesis in plan.populations:
        keys = plan.fit.fitted_keys[hypothesis].indices[column]
        as_fitted[hypothesis] = {k: v for k, v in keys.items() if k not in given}
    usual: dict[str, Any] = {"stocks": [stock], **next(iter(as_fitted.values()))}
    drawn: set[str] = set()
    if own.get("type", "lognormal") == "lognormal":
        drawn = {"q", "power", "sd", "disturbance"} - given
    return usual, Continued(
        stock, column, frozenset(drawn), plan.fit.layout.has_se[column], as_fitted
    )


def _as_assessed(
    stock: str, plan: StockPlan, column: str, own: Mapping[str, Any], given: set[str]
) -> tuple[dict[str, Any], Continued]:
    """The usual keys of an assessment's index, and its link to that."""
    assert plan.imported
    usual = {"stocks": [stock], **plan.imported.survey(column)}
    keeps_selectivity = "measure" not in usual
    if given & {"measure", "selectivity_at_age", "fleet"}:
        usual.pop("measure", None)
        keeps_selectivity = False
    drawn: set[str] = set()
    if own.get("type") != "sightings":
        drawn = {"q", "sd", "autocorrelation", "age_correlation"} - given
    has_se = plan.imported.observations.indices[column].se is not None
    return usual, Continued(stock, column, frozenset(drawn), has_se, {}, keeps_selectivity)


def uncertain_parameters(scenario: Scenario) -> dict[str, tuple[str, str]]:
    """The parameters that differ between replicates: by label, their owner and their name."""
    tables = [
        (name, each) for name, plan in scenario.stocks.items() for each in plan.populations.values()
    ]
    found = {
        f"{owner}.{name}": (owner, name)
        for owner, table in [*tables, *scenario.observation.indices.items()]
        for name, quantity in table.quantities().items()
        if isinstance(quantity, Distribution | ByReplicate)
    }
    for owner, plan in scenario.stocks.items():
        if plan.recruitment:
            found |= {f"{owner}.{name}": (owner, name) for name in plan.recruitment.varying}
        for keys in plan.fit.fitted_keys.values() if plan.fit else ():
            found |= {f"{owner}.{name}": (owner, name) for name in keys.derived}
    return found
