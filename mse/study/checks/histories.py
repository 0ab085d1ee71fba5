"""Where a simulated history is not the one stated, or the future does not join it."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from assessment.readers.assessed import StockRecruit
from mse.study.scenario import Scenario
from mse.study.stocks import StockPlan
from operating_models.common.arrays import ratio, total
from operating_models.populations.age_structured import with_ages
from operating_models.simulation import Simulation

#: An unfished biomass beyond this multiple of any in the history is a far extrapolation.
_FAR = 2.0
#: Error in survival may raise the mean unfished biomass by this factor without a warning.
_MOST_GAIN = 1.1


def _cut_catches(scenario: Scenario, name: str, simulations: list[Simulation]) -> Iterator[str]:
    history = scenario.stocks[name].spec.history
    timeline = simulations[0].streams.timeline
    if history is None:
        return
    key = "harvest_rate" if history.catch is None else "catch"
    years = timeline.history_length
    stated = np.vstack([w.realisation.stocks[name].history[key][:years].T for w in simulations])
    if key == "harvest_rate":
        reached = np.vstack([w.records["harvest_rate"][name][:, :years] for w in simulations])
        alive = np.vstack([w.records["exploitable"][name][:, :years] > 1e-100 for w in simulations])
        if (alive & (reached < (1 - 1e-6) * stated)).any():
            is_capped = simulations[0].realisation.stocks[name].population.limits_harvest_rate
            limit = "max_harvest_rate" if is_capped else "fleets' max_f"
            yield (
                f"history.harvest_rate of '{name}' reaches {stated.max():.3g}, and is cut to its "
                f"{limit}."
            )
        return
    taken = np.vstack([simulation.records["catch"][name][:, :years] for simulation in simulations])
    short = taken < 0.999 * stated
    if not (cut := short.any(axis=1)).any():
        return
    dropped = 100 * (1 - taken[cut].sum(axis=1) / stated[cut].sum(axis=1))
    advice = "Check that the catches and its size share a unit."
    if history.target:
        advice = (
            f"The cause is history.{history.target}, which is met by a stock too small for these "
            "catches. Raise it, or remove it and give the stock's size."
        )
    yield (
        f"'{name}' cannot supply its historical catches in {cut.sum()} of the first {cut.size} "
        f"replicates, from {timeline.first + short.any(axis=0).argmax()}. They are cut to what it "
        f"can, which drops {np.median(dropped):.3g}% of their total in the median case and up to "
        f"{dropped.max():.3g}%. {advice}"
    )


def _late_dispersal(scenario: Scenario, first_managed: int) -> Iterator[str]:
    """Between two fitted stocks it is no surprise: every key beside a fit starts then."""
    for name, plan in scenario.stocks.items():
        for other in plan.spec.dispersal:
            ends = (plan, scenario.stocks[other])
            if any(end.spec.is_pinned for end in ends) and not all(end.real for end in ends):
                yield (
                    f"Dispersal from '{name}' to '{other}' starts in {first_managed}, because a "
                    "history that is fitted or ends on a target is that of a closed stock."
                )


def _biomass_step(name: str, simulations: list[Simulation]) -> Iterator[str]:
    steps = []
    for simulation in simulations:
        stock = simulation.realisation.stocks[name]
        before = (stock.dynamics if stock.past else stock.reference_dynamics)[simulation.t - 1]
        now = stock.reference_dynamics[simulation.t]
        state = simulation.years[name].state
        steps.append(ratio(now.measure(state), before.measure(state)))
    step = np.median(np.concatenate(steps))
    if step > 0 and abs(step - 1) > 0.02:
        yield (
            f"Growth or maturity of '{name}' changes in {simulations[0].year}, for fish of every "
            f"age at once. So management starts at {step:.3g} times the biomass that its history "
            "ends on."
        )


def _index_steps(simulations: list[Simulation]) -> Iterator[str]:
    for name in simulations[0].surveys:
        steps = [own for each in simulations if (own := each.surveys[name].step) is not None]
        step = np.median(np.concatenate(steps)) if steps else 1.0
        if abs(step - 1) > 0.1:
            yield (
                f"Index '{name}' steps to {step:.3g} times its fitted level in "
                f"{simulations[0].year}, because its own q or type replaces the fitted "
                "catchability."
            )


def _unseen_ages(scenario: Scenario) -> Iterator[str]:
    for name, plan in scenario.stocks.items():
        if plan.fit and plan.fit.data.ages is not None and not scenario.observation.ages:
            yield (
                f"The fit of '{name}' has age samples, but procedures see none unless "
                "observation.ages is set."
            )


def _idle_fleets(name: str, simulations: list[Simulation]) -> Iterator[str]:
    """Fleets that have a share of the catch and nothing to take it with."""
    simulation = simulations[0]
    dynamics = with_ages(simulation.realisation.stocks[name].reference_dynamics[simulation.t])
    if (shares := dynamics.year.quota_shares) is not None:
        is_idle = ((shares > 0) & (dynamics.year.most_effort == 0)).any(axis=1)
        for fleet in compress(dynamics.spec.fleets, is_idle):
            yield (
                f"Fleet '{fleet}' of '{name}' has a share of the catch, but no F or selectivity as "
                "management starts, so that share is not caught."
            )


def _fmsy_at_collapse(name: str, simulations: list[Simulation]) -> Iterator[str]:
    """Under a hockey stick, yield can rise with F until recruitment fails altogether."""
    at_edge = 0
    for simulation in simulations:
        lasting = simulation.realisation.stocks[name].reference_dynamics[simulation.t]
        if with_ages(lasting).spec.recruitment == "hockey_stick":
            harder = 1 - (1 - lasting.apical_rate_at_msy) ** 1.1
            at_edge += int((lasting.equilibrium(harder).biomass <= 0).sum())
    if at_edge:
        tried = sum(each.streams.replicates.size for each in simulations)
        yield (
            f"FMSY of '{name}' is at the edge of collapse in {at_edge} of the first {tried} "
            "replicates: under its hockey stick, a tenth more F leaves no stock. With any noise, "
            "fishing at FMSY can yield far less than MSY, and BMSY is a limit rather than a "
            "target. Take care with rules and statistics that use them."
        )


def _proxy_beyond_collapse(name: str, simulations: list[Simulation]) -> Iterator[str]:
    """A curve that is not steep cannot replace the stock at a low spawning potential ratio."""
    lasting = [each.realisation.stocks[name].reference_dynamics[each.t] for each in simulations]
    if with_ages(lasting[0]).spec.msy_proxy:
        bmsy = np.concatenate([each.reference_points.bmsy for each in lasting])
        if collapsed := int((bmsy <= 0).sum()):
            yield (
                f"Fishing at the msy_proxy of '{name}' leaves no stock in {collapsed} of the first "
                f"{bmsy.size} replicates. Their MSY and BMSY are 0, so rules and statistics that "
                "use those mean nothing. Give a higher spr, or a depletion."
            )


def _quiet_residuals(name: str, plan: StockPlan) -> Iterator[str]:
    """An assessment shrinks the deviations that its data say little about."""
    if plan.recruitment and plan.table.get("residuals") == "resampled":
        curve = plan.recruitment.imported.assessed.recruitment
        sd = plan.recruitment.best.residuals.std()
        if isinstance(curve, StockRecruit) and sd < 0.8 * curve.sigma:
            yield (
                f"The resampled residuals of '{name}' have an SD of {sd:.2g}, and its assessment's "
                f"sigmaR is {curve.sigma:.2g}. Future recruitment varies that much less, so risks "
                "may be too low."
            )


def _noise_kept(name: str, plan: StockPlan) -> Iterator[str]:
    if plan.table.get("residuals") and "process_sd" in plan.table:
        yield (
            f"The recruitment of '{name}' still varies, although its process_sd is 0, since its "
            "residuals are resampled."
        )


def _gain_from_survival_error(name: str, simulation: Simulation) -> Iterator[str]:
    """The error has a median of 1, so its mean compounds over a fish's life."""
    stock = simulation.realisation.stocks[name]
    dynamics = with_ages(stock.reference_dynamics[simulation.t])
    if "survival_sd" not in stock.values:
        return
    year = dynamics.year
    sd = stock.values["survival_sd"][simulation.t]
    spawners = year.by_age(year.per_recruit * year.females * year.ssb_per_fish())
    lived = np.maximum(np.arange(len(spawners)) - dynamics.spec.first_age, 0)[:, None]
    gain = np.median(total(spawners * np.exp(lived * sd**2 / 2)) / total(spawners))
    if gain > _MOST_GAIN:
        yield (
            f"The survival_sd of '{name}' raises its mean unfished biomass at least {gain:.2f} "
            "times, which B0 and MSY leave out. So depletion reads high, and its risks low."
        )


def _far_extrapolation(name: str, plan: StockPlan, simulations: list[Simulation]) -> Iterator[str]:
    if not plan.real:
        return
    unfished = np.concatenate([each.realisation.stocks[name].capacity for each in simulations])
    largest = np.concatenate(
        [each.records["biomass"][name][:, : each.t].max(axis=1) for each in simulations]
    )
    if (factor := np.median(ratio(unfished, largest))) > _FAR:
        yield (
            f"The unfished biomass of '{name}' is an extrapolation: {factor:.2g} times the largest "
            "biomass in its history. Depletion rests on it, and so do BMSY and the usual risks of "
            'falling below a share of it. Judge by an amount instead, with relative_to = "absolute"'
            + (", and check recruitment_years." if plan.imported else ".")
        )


def history_warnings(scenario: Scenario, simulations: list[Simulation]) -> Iterator[str]:
    """Sentences about one scenario, given some of its replicates as management begins."""
    for name, plan in scenario.stocks.items():
        yield from _cut_catches(scenario, name, simulations)
        if name in simulations[0].operating_model.aged:
            yield from _idle_fleets(name, simulations)
            yield from _fmsy_at_collapse(name, simulations)
            yield from _proxy_beyond_collapse(name, simulations)
            yield from _quiet_residuals(name, plan)
            yield from _noise_kept(name, plan)
            yield from _gain_from_survival_error(name, simulations[0])
        yield from _far_extrapolation(name, plan, simulations)
        if plan.spec.is_pinned:
            yield from _biomass_step(name, simulations)
    yield from _late_dispersal(scenario, simulations[0].year)
    yield from _index_steps(simulations)
    yield from _unseen_ages(scenario)
