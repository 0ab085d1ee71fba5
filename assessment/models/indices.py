"""How an assessment treats each abundance index, and the data packed for its kernels."""

from collections.abc import Mapping
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from operating_models.common.arrays import Bools, Floats
from operating_models.common.compiled import inline
from operating_models.common.quantities import NonNegativePrior, PositivePrior, Prior
from operating_models.common.spec import Spec, key, refuse, word_or
from operating_models.observation.data import Observations
from operating_models.populations.base import Measure


class IndexOptions(Spec):
    """The likelihood of one index: I = q B^power, with error."""

    errors: Literal["lognormal", "normal"] | None = key(
        None, "By default lognormal, or in a state-space model the same as the process errors."
    )
    q: Annotated[Prior | str, word_or(("log_flat", "flat", "plug_in"), PositivePrior)] = key(
        "log_flat",
        "A prior; a number (1 for an absolute index); `log_flat` or `flat` to integrate q out; "
        "or `plug_in` to use its best value.",
    )
    sd: NonNegativePrior | None = key(
        None,
        "SD of the error, beyond any standard errors in the data. With neither, the variance is "
        "integrated out under the prior 1/V.",
    )
    variance: NonNegativePrior | None = key(None, "Or its square.")
    min_sd: float = key(0.0, "A further, fixed part of the error.", ge=0)
    power: Annotated[Prior | str, word_or(("flat",), PositivePrior)] = key(
        1.0, "A number, a prior, or `flat` to integrate it out over all values."
    )
    timing: float = key(0.0, "Share of the year gone when the index is taken.", ge=0, le=1)
    measure: Measure = key("exploitable", "Or spawning `biomass`, or `numbers` aged 1 and over.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("sd", "variance", required=False)
        if self.errors == "normal" and self.power != 1:
            refuse([(("power",), "needs lognormal errors")])
        if self.power == "flat" and self.q != "log_flat":
            refuse([(("power",), 'can be "flat" only if q is "log_flat"')])
        return self

    def knows_variance(self, has_se: bool) -> bool:
        """Whether a draw fixes the error variance, rather than it being integrated out."""
        return has_se or self.min_sd > 0 or self.sd is not None or self.variance is not None


class Layout(NamedTuple):
    """What a model must know of its data before it sees their values.

    Attributes:
        has_se: For each index, whether it has standard errors.
        ages: Those of the known biology, if there is any, like the `fleets` whose catch is aged.
    """

    first_year: int
    years: int
    has_se: Mapping[str, bool]
    ages: range = range(0)
    fleets: int = 0

    @classmethod
    def of(cls, data: Observations) -> "Layout":
        has_se = {name: index.se is not None for name, index in data.indices.items()}
        known = data.schedules
        ages = range(known.first_age, known.mortality.shape[2]) if known else range(0)
        return cls(data.first_year, data.catch.shape[1], has_se, ages, len(data.catch_at_age))


# A packed table has a column for each year. Its rows are the catch, then three for each index.
CATCH = 0
VALUE, KNOWN_VARIANCE, WEIGHT = range(3)
PER_INDEX = 3


@inline
def of_index(table: Floats, j: int) -> Floats:
    """The three rows of index j."""
    first = CATCH + 1 + PER_INDEX * j
    return table[first : first + PER_INDEX]


def pack(data: Observations, options: Mapping[str, IndexOptions]) -> tuple[Floats, Bools]:
    """A table for each replicate, with lognormal indices as logarithms.

    If the indices go a year beyond the catches, that year's catch is taken to be the last one, for
    the sake of any index taken during it. With none such it plays no part, and is zero.

    Returns:
        The tables, and which replicates had a zero that a lognormal index had to leave out.
    """
    replicates = len(data.catch)
    years = data.index_years.size
    tables = np.empty((replicates, 1 + PER_INDEX * len(options), years))
    tables[:, CATCH] = 0.0
    tables[:, CATCH, : data.catch.shape[1]] = data.catch
    dropped = np.zeros(replicates, dtype=bool)
    by_index = tables[:, CATCH + 1 :].reshape(replicates, len(options), PER_INDEX, years)
    for j, (name, option) in enumerate(options.items()):
        index = data.indices[name]
        rows = by_index[:, j]
        values = index.values
        if option.errors != "normal":
            dropped |= (values <= 0).any(axis=1)
            values = np.log(np.where(values > 0, values, np.nan))
        rows[:, VALUE] = values
        if option.timing > 0 and years > data.catch.shape[1]:
            is_seen = ~np.isnan(values[:, -1])
            tables[is_seen, CATCH, -1] = data.catch[is_seen, -1]
        se = index.se_in_units() if option.errors == "normal" else index.se
        rows[:, KNOWN_VARIANCE] = option.min_sd**2 + (0.0 if se is None else se**2)
        rows[:, WEIGHT] = 1.0 if index.weights is None else index.weights
    return tables, dropped
