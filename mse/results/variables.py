"""The arrays of a results store."""

from typing import NamedTuple, TypeAlias

from operating_models.common.arrays import Floats

#: For each variable and each label along its named dimension, an array whose rows are replicates.
Record: TypeAlias = dict[str, dict[str, Floats]]

#: The version of the store's layout. Every release must open every earlier one.
FORMAT = 3


class Variable(NamedTuple):
    """Its dimensions follow scenario, procedure (if it depends on that) and replicate."""

    dimensions: tuple[str, ...]
    description: str
    by_procedure: bool = True
    first_format: int = 1

    @property
    def all_dimensions(self) -> tuple[str, ...]:
        if self.by_procedure:
            return ("scenario", "procedure", "replicate", *self.dimensions)
        return ("scenario", "replicate", *self.dimensions)


_STOCK = ("stock", "year")
_UNIT = ("unit", "year")
_FLEET = ("fleet", "year")

VARIABLES = {
    "biomass": Variable(_STOCK, "True biomass at the start of the year; with ages, at spawning."),
    "depletion": Variable(_STOCK, "Biomass over the first year's K or B0."),
    "catch": Variable(_STOCK, "True catch."),
    "harvest_rate": Variable(_STOCK, "Catch over exploitable biomass."),
    "recruitment": Variable(
        _STOCK,
        "Numbers of the first age, in the unit of biomass over that of a fish's weight: thousands, "
        "for tonnes and kilograms. With a growth curve and no weight_scale they are only relative.",
        first_format=2,
    ),
    "mean_f": Variable(_STOCK, "F, averaged over the stock's mean_f_ages.", first_format=2),
    "landings": Variable(_FLEET, "The catch that a stock's own fleet keeps.", first_format=2),
    "discards": Variable(_FLEET, "The rest of its catch: discards that die.", first_format=2),
    "fleet_catch": Variable(
        _FLEET,
        "The catch of each fleet that shares the quotas. NaN in the history.",
        first_format=2,
    ),
    "final_biomass": Variable(("stock",), "Biomass at the start of the year after the last."),
    "quota": Variable(_UNIT, "The quota. NaN before management, or where effort is limited."),
    "effort": Variable(
        _UNIT, "The limit on effort, over that of the last year of the history.", first_format=2
    ),
    "unit_catch": Variable(_UNIT, "True catch from the unit."),
    "reported_catch": Variable(_UNIT, "The catch reported from the unit.", first_format=2),
    "unit_biomass": Variable(
        _UNIT, "True biomass in the unit, of the kind that the procedure's assessment estimates."
    ),
    "abundance_index": Variable(("index", "year"), "The index as observed. NaN if it was not."),
    "estimate": Variable((*_UNIT, "quantile"), "Estimated biomass at the start of the year."),
    "expected_f": Variable(
        _UNIT,
        "The mean F that the year's assessment would put on the catch taken. NaN without ages.",
        first_format=3,
    ),
    "fit_status": Variable(
        _UNIT, "0 good, 1 good on retry, 2 doubtful, 3 failed. NaN if no decision."
    ),
    "ess": Variable(_UNIT, "Effective sample size of the fit."),
    "max_weight": Variable(_UNIT, "Largest share of the weight on one draw."),
    "rhat": Variable(_UNIT, "R-hat, for MCMC."),
    "bound_mass": Variable(_UNIT, "Posterior mass piled against a prior bound."),
    "capacity": Variable(("stock",), "The first year's K or B0.", False),
    "unfished_biomass": Variable(_STOCK, "Biomass had there never been any fishing.", False),
    "no_catch_biomass": Variable(
        _STOCK, "Biomass had fishing stopped when management began.", False
    ),
    "final_unfished_biomass": Variable(("stock",), "The same, a year after the last.", False),
    "final_no_catch_biomass": Variable(("stock",), "The same, a year after the last.", False),
    "bmsy": Variable(_STOCK, "True BMSY under the year's parameters, less passing noise.", False),
    "fmsy": Variable(_STOCK, "True harvest rate at MSY.", False),
    "msy": Variable(_STOCK, "True MSY.", False),
    "mean_f_msy": Variable(_STOCK, "Mean F at MSY.", False, first_format=2),
    "mean_f_spr": Variable(_STOCK, "Mean F at the stock's spr.", False, first_format=2),
    "mean_f_f01": Variable(_STOCK, "Mean F at F0.1.", False, first_format=2),
    "parameters": Variable(
        ("parameter",), "Each uncertain parameter, as management begins.", False
    ),
    "environment": Variable(("driver", "year"), "Each driver's multiplier.", False),
    "regime": Variable(("driver", "year"), "Each driver's regime, counted from 0.", False),
}

#: The arrays that tell what is stored: the dimensions, type and description of each.
BOOKKEEPING = {
    "done": (("scenario", "procedure", "replicate"), "bool", "Whether it is stored."),
    "checksum": (("scenario", "procedure", "batch"), "uint32", "CRC-32 of a batch's arrays."),
    "shared_checksum": (("scenario", "batch"), "uint32", "The same, of those that all share."),
}

#: Dimensions labelled by name, which grow when a study is extended.
NAMED = ("scenario", "procedure", "stock", "unit", "index", "parameter", "driver", "fleet")
