"""Whether real data suit the likelihood chosen for them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from assessment.data.dataset import Dataset
from assessment.data.tables import plain
from assessment.models.indices import IndexOptions
from assessment.models.likelihood import MIN_FREEDOM
from operating_models.common.arrays import Floats
from operating_models.common.errors import InputError
from operating_models.observation.data import Observations

ZERO_CATCH = "Every catch is zero, so a relative index says nothing of the size of the stock."


def suited(dataset: Dataset, options: Mapping[str, IndexOptions]) -> Observations:
    """The data, with CVs of normal indices made standard errors; or an error saying why not."""
    data, indices = dataset.observations, {}
    if not data.catch.any() and ZERO_CATCH not in dataset.notices:
        dataset.notices.append(ZERO_CATCH)
    for name, index in data.indices.items():
        option, source, errors = options[name], dataset.indices[name], dataset.errors.get(name)
        normal = option.errors == "normal"
        if not normal and (zero := index.values[0] == 0).any():
            raise InputError(
                f"{source.place(data.years[zero][0])}: a lognormal index cannot be zero. Leave the "
                'cell empty if there was no survey, or give the index errors = "normal"'
            )
        if errors and index.se is not None:
            is_cv = normal and "cv" in plain(errors.header).split("_")
            se = index.se * index.values if is_cv else index.se
            _check_errors(name, dataset, se[0], option)
            index = replace(index, se=se)

        needed = isinstance(option.q, str) + (option.power == "flat")
        needed += 1 if option.knows_variance(index.se is not None) else MIN_FREEDOM
        if (count := np.count_nonzero(~np.isnan(index.values))) < needed:
            raise InputError(
                f"{source.table.label}, column '{source.header}': {count} observation(s) are too "
                f"few; this likelihood needs {needed}. Give the index an sd and a prior on q, or "
                "leave it out"
            )
        indices[name] = index
    return replace(data, indices=indices)


def _check_errors(name: str, dataset: Dataset, se: Floats, option: IndexOptions) -> None:
    source, years = dataset.errors[name], dataset.observations.years
    if not (option.sd or option.variance or option.min_sd) and (se == 0).any():
        raise InputError(
            f"{source.place(years[se == 0][0])}: a standard error of zero would make the index "
            f"exact. Correct it, or give index '{name}' an sd or a min_sd"
        )
    if option.errors != "normal" and (se > 3).any():
        raise InputError(
            f"{source.place(years[se > 3][0])}: {se[se > 3][0]:g} is too large for the standard "
            "error of a logarithm. Give CVs as fractions (SE / index), or ignore the column with "
            "se = {}"
        )
