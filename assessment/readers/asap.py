"""Reading a run of ASAP 3 (Legault and Restrepo 1998) from its .rdat."""

from typing import ClassVar

import numpy as np

from assessment.readers import annual
from assessment.readers.assessed import Assessed, AssessedIndex, Pairs, Reported
from assessment.readers.r.objects import Part
from assessment.readers.saved_model import SavedModel
from operating_models.common.arrays import Floats

_BIOMASS = 1
#: The month of an index that follows the mean over the year.
_ALL_YEAR = -1


class Asap(SavedModel):
    """Its ages are numbered from 1, whatever they are called elsewhere."""

    kind: ClassVar[str] = "a run of ASAP"
    parts: ClassVar[list[str]] = [
        *("parms", "options", "control.parms", "N.age", "M.age", "Z.age", "fecundity", "SSB"),
        *("WAA.mats", "fleet.FAA", "catch.comp.mats", "fleet.catch.Neff.init"),
        *("catch.obs", "catch.pred", "discard.obs", "discard.pred"),
        *("index.year", "index.obs", "index.pred", "index.sigma", "index.sel"),
    ]

    @classmethod
    def is_one(cls, part: Part) -> bool:
        return part.has("N.age", "fleet.FAA", "WAA.mats")

    def read(self, model: Part, label: str) -> Assessed:
        numbers = model["N.age"].array(None, None)
        shape = numbers.shape
        first_year = model["parms"]["styr"].integer()
        count = model["parms"]["nfleets"].integer(1, 100)
        options = model["options"]
        weights = model["WAA.mats"]
        notices = [annual.OWN_CURVE_UNUSED]
        if options.figure("isfecund") == 1:
            notices.append(annual.NOT_A_WEIGHT.format("its fecundity at age"))
        if options.figure("Freport.wtopt") in (2, 3):
            notices.append("Mean F is a plain mean over ages here. The run reports a weighted one.")

        fleets = {}
        aged = {}
        sizes = model["fleet.catch.Neff.init"].array(count, shape[0])
        for fleet in range(1, count + 1):
            name = f"fleet{fleet}"
            fleets[name] = annual.fishing(
                model["fleet.FAA"][f"FAA.directed.{name}"].array(*shape),
                weights[f"WAA.catch.{name}"].array(*shape),
                model["fleet.FAA"][f"FAA.discarded.{name}"].array(*shape),
                weights[f"WAA.discard.{name}"].array(*shape),
            )
            proportions = model["catch.comp.mats"][f"catch.{name}.ob"].array(*shape)
            aged[name] = annual.samples(proportions, sizes[fleet - 1])

        def removals(source: str) -> Floats:
            by_fleet = (
                model[f"{part}.{source}"].array(count, shape[0]) for part in ("catch", "discard")
            )
            return np.sum(list(by_fleet), axis=(0, 1))

        indices = _indices(model, numbers, first_year, notices)
        return Assessed(
            label=label,
            first_year=first_year,
            last_year=first_year + shape[0] - 1,
            first_age=1,
            numbers=numbers[:, None],
            biology=annual.biology(
                model["M.age"].array(*shape),
                weights["WAA.jan1"].array(*shape),
                model["fecundity"].array(*shape),
                options["frac.yr.spawn"].number(),
            ),
            fleets=fleets,
            recruitment=Pairs(),
            mean_f_ages=(
                options["Freport.agemin"].integer(1, shape[1]),
                options["Freport.agemax"].integer(1, shape[1]),
            ),
            observed_catch=removals("obs"),
            catch_at_age=aged,
            indices=indices,
            reported=Reported(model["SSB"].array(shape[0]), removals("pred")),
            notices=tuple(notices),
        )


def _indices(
    model: Part, numbers: Floats, first_year: int, notices: list[str]
) -> dict[str, AssessedIndex]:
    """The run gives no weights of an index's own, so they are sought among the others."""
    shape = numbers.shape
    names = model["index.obs"].names
    controls = model["control.parms"]
    months = controls["index.month"].array(len(names))
    units = controls["index.units.aggregate"].array(len(names))
    choices = controls["index.sel.choice"].integers(len(names))
    selectivities = model["index.sel"].array(len(names), shape[1])
    weights = [each.array(*shape) for each in model["WAA.mats"].elements()]
    z = model["Z.age"].array(*shape)
    indices: dict[str, AssessedIndex] = {}
    for i, name in enumerate(names):
        last_year = first_year + shape[0] - 1
        rows = (
            model["index.year"][name].integers(None, least=first_year, most=last_year) - first_year
        )
        series = np.full((3, shape[0]), np.nan)
        series[:, rows] = [
            model[f"index.{s}"][name].array(rows.size) for s in ("obs", "pred", "sigma")
        ]
        selectivity = np.broadcast_to(selectivities[i], shape)
        if choices[i] > 0:  # it has a fleet's selectivity
            f = model["fleet.FAA"][f"FAA.directed.fleet{choices[i]}"].array(*shape)
            selectivity = np.nan_to_num(f / f.max(axis=1, keepdims=True))
        timing = 0.5 if months[i] == _ALL_YEAR else float(np.clip((months[i] - 1) / 12, 0, 0.999))
        ways = [
            annual.Sampling(timing, each) for each in (weights if units[i] == _BIOMASS else [None])
        ]
        index = annual.Fitted(name, series[0], series[1], series[2], selectivity)
        indices |= annual.carried_on(index, ways, numbers, z, notices)
    if indices:
        notices.append("Its indices carry on as totals. Their ages are not simulated.")
    return indices
