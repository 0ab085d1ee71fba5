"""Importing a run of Stock Synthesis 3.24 or 3.30 (Methot and Wetzel 2013) from its Report.sso."""

from collections.abc import Iterator
from typing import ClassVar

from assessment.data.dataset import Dataset
from assessment.data.files import Files
from assessment.data.folders import Folder
from assessment.readers.assessed import Assessed, Benchmark
from assessment.readers.base import Entry, Found, Reader
from assessment.readers.imported import Imported
from assessment.readers.inputs import inputs_of
from assessment.readers.stock_synthesis import fishing
from assessment.readers.stock_synthesis.ages import read_catch_at_age
from assessment.readers.stock_synthesis.biology import (
    note_spawning_unit,
    read_biology,
    spawning_season,
)
from assessment.readers.stock_synthesis.extract import (
    COMPOSITIONS,
    FORECAST,
    REPORT,
    abridge,
    find,
    is_peel,
)
from assessment.readers.stock_synthesis.groups import Groups
from assessment.readers.stock_synthesis.indices import read_indices
from assessment.readers.stock_synthesis.mortality import fleets, read_mortality
from assessment.readers.stock_synthesis.recruitment import (
    has_own_curve,
    read_curve,
    read_draws,
    read_unfishing,
)
from assessment.readers.stock_synthesis.report import Report, number
from assessment.readers.stock_synthesis.reported import mean_f_ages, read_reported
from assessment.readers.stock_synthesis.run import Run
from operating_models.common.spec import key


class StockSynthesis(Reader):
    """A run of Stock Synthesis."""

    tag: ClassVar[str] = "stock_synthesis"
    estimate_keys: ClassVar[set[str]] = {"best_fit"}

    stock_synthesis: str = key(
        ..., "The folder of a run. In `condition_on`, a folder of runs gives a scenario for each."
    )
    best_fit: bool = key(False, "Leave the draws of its MCMC unused.")

    @classmethod
    def recognise(cls, entry: Entry) -> Iterator[Found]:
        is_report = entry.is_named and entry.path == find(entry.path.parent, REPORT)
        folder = entry.folder if is_report else entry
        if folder.path.is_dir() and find(folder.path, REPORT):
            if is_peel(folder.path):
                yield folder.found("a retrospective peel of Stock Synthesis", is_variant=True)
            else:
                yield folder.found("a run of Stock Synthesis")

    def estimates(self, files: Files) -> Assessed:
        return read_stock_synthesis(files, self.stock_synthesis, best_fit=self.best_fit)

    def inputs(self, files: Files) -> Dataset:
        return inputs_of(Imported(read_stock_synthesis(files, self.stock_synthesis, best_fit=True)))


def read_stock_synthesis(files: Files, name: str, *, best_fit: bool = False) -> Assessed:
    """The stock in a run's folder, with the draws of any MCMC unless `best_fit` is wanted."""
    folder = Folder.open(files, name, abridge)
    run = Run(Report(folder.files.text(REPORT) + "\n", folder.files.label(REPORT)))
    _screen(run)
    fishers = fleets(run)
    mortality = read_mortality(run, fishers)
    groups = Groups.find(run, mortality.numbers)
    numbers = groups.at_start(mortality.numbers)
    recruits = numbers[:, :, 0].sum(axis=1)
    curve = read_curve(run, recruits, groups.first_age)

    has_benchmark = run.derived.get("dead_catch_msy", 0.0) > 0
    if not has_benchmark:
        run.notices.append(
            "The run has no reference points, so MSY cannot be checked. The future has the biology "
            "of its first year, which its recruitment curve assumes, and the fishing of its last."
        )
    biology, benchmark_biology = read_biology(run, groups, mortality, has_benchmark=has_benchmark)
    forecast = folder.files.text(FORECAST) if FORECAST in folder.names else None
    mix = fishing.relative_f(run, fishers, forecast if has_benchmark else None)
    past = {}
    benchmark = {}
    for fleet in fishers:
        label = run.fleet_name(fleet.number)
        f = mix[fleet.number]
        past[label] = fishing.past(run, groups, fleet, mortality)
        benchmark[label] = fishing.benchmark(run, groups, fleet, f, reported=has_benchmark)
    aged = {}
    if COMPOSITIONS in folder.names:
        by_number = {fleet.number: past[run.fleet_name(fleet.number)] for fleet in fishers}
        aged = read_catch_at_age(run, folder.files.text(COMPOSITIONS), by_number, groups.first_age)
    indices = read_indices(run, groups, mortality, past)
    draws = None if best_fit else read_draws(run, folder, recruits, groups.first_age)
    has_points = has_benchmark and has_own_curve(run)
    reported = read_reported(run, folder, fishers, has_benchmark=has_points)
    note_spawning_unit(run, biology)

    return Assessed(
        label=files.key(name),
        first_year=int(run.years[0]),
        last_year=int(run.years[-1]),
        first_age=groups.first_age,
        numbers=numbers,
        biology=biology,
        fleets=past,
        recruitment=curve,
        mean_f_ages=mean_f_ages(run),
        groups=groups.described(run),
        seasons=tuple((run.seasons / run.seasons.sum()).tolist()),
        spawning_season=spawning_season(run),
        catch_equation="pope" if run.is_pope else "baranov",
        benchmark=Benchmark(benchmark_biology, benchmark),
        catch_at_age=aged,
        indices=indices,
        draws=draws,
        unfishing=read_unfishing(run, groups),
        reported=reported,
        notices=tuple(run.notices),
    )


def _screen(run: Run) -> None:
    """Refuse the kinds of model that cannot be imported, and name those that need care."""
    for label in run.parameters:
        if label.startswith("herm"):
            run.refuse(f"PARAMETERS: {label}: fish that change sex cannot be imported")
        if label.startswith("m2_pred"):
            run.refuse(f"PARAMETERS: {label}: predator fleets cannot be imported")
    peeled = number(next(iter(run.report.setting("Retro_year")), ""))
    if 0 < peeled < run.years[-1]:
        run.notices.append(
            f"It is a retrospective peel. It ignores the data after {peeled:g}, though its history "
            f"runs to {run.years[-1]}, so it is not the assessment of the stock as it is now."
        )
    if abs(run.seasons.sum() - 1) > 1e-3:
        run.notices.append(
            f"Each of the model's years lasts {run.seasons.sum():.3g} of a real one. So does every "
            "year of this study: ages, rates, quotas, lags and MSY are all per step."
        )
    units = run.of_fleets("catch_units", "Catch_units")
    counted = [fleet for fleet, unit in enumerate(units, 1) if unit == "2"]
    if names := [run.fleet_name(f) for f in counted if run.series.has(f"dead(B):_{f}")]:
        run.notices.append(f"Catches in numbers are taken as weights, for {', '.join(names)}.")
    unfished = run.derived.get("ssb_unfished", 0.0)
    virgin = run.derived.get("ssb_virgin", 0.0)
    if unfished > 0 and virgin > 0 and abs(unfished / virgin - 1) > 0.01:
        run.notices.append(
            f"The unfished spawning biomass of the reference points, which the future follows, is "
            f"{unfished / virgin:.3f} of the virgin one of {virgin:,.6g}."
        )
