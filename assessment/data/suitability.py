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
from operating_models.observation.data import Index, Observations

ZERO_CATCH = "Every catch is zero, so a relative index says nothing of the size of the stock."


def is_cv(dataset: Dataset, name: str) -> bool:
    """Whether the heading of an index's errors says that they are relative."""
    return "cv" in plain(dataset.errors[name].header).split("_")


def with_both_errors(dataset: Dataset, name: str, *, in_units: bool) -> Index:
    """An index with its errors both as CVs and in its own units.

    Args:
        in_units: Whether a column of standard errors is in the index's units. A CV never is.
    """
    index = dataset.observations.indices[name]
    if index.se is None or index.absolute_se is not None:
        return index
    if in_units and not is_cv(dataset, name):
        cv = np.where(index.values == 0, 1.0, index.se / np.where(index.values, index.values, 1.0))
        return replace(index, se=cv, absolute_se=index.se)
    return replace(index, absolute_se=index.se * index.values)


def suited(dataset: Dataset, options: Mapping[str, IndexOptions]) -> Observations:
    """The data, with the meaning of their standard errors settled; or an error saying why not."""
    data = dataset.observations
    indices = {}
    if not data.catch.any() and ZERO_CATCH not in dataset.notices:
        dataset.notices.append(ZERO_CATCH)
    for name, index in data.indices.items():
        option = options[name]
        source = dataset.indices[name]
        errors = dataset.errors.get(name)
        normal = option.errors == "normal"
        if not normal and (zero := index.values[0] == 0).any():
            raise InputError(
                f"{source.place(data.index_years[zero][0])}: a lognormal index cannot be zero. "
                'Leave the cell empty if there was no survey, or give the index errors = "normal"'
            )
        if errors and index.se is not None:
            index = with_both_errors(dataset, name, in_units=normal)
            se = index.absolute_se if normal else index.se
            assert se is not None
            _check_errors(name, dataset, se[0], option)

        needed = 1 if option.knows_variance(index.se is not None) else MIN_FREEDOM
        if isinstance(option.q, str):
            needed += 1
        if option.power == "flat":
            needed += 1
        if (count := np.count_nonzero(~np.isnan(index.values))) < needed:
            raise InputError(
                f"{source.table.label}, column '{source.header}': {count} observation(s) are too "
                f"few; this likelihood needs {needed}. Give the index an sd and a prior on q, or "
                "leave it out"
            )
        if option.timing > 0 and index.latest()[0] == data.catch.shape[1]:
            notice = (
                f"Index '{name}' was taken during {data.next_year}, whose catch is not known. To "
                f"fit it, that catch is taken to be the same as in {data.next_year - 1}."
            )
            if notice not in dataset.notices:
                dataset.notices.append(notice)
        indices[name] = index
    return replace(data, indices=indices)


def _check_errors(name: str, dataset: Dataset, se: Floats, option: IndexOptions) -> None:
    source = dataset.errors[name]
    years = dataset.observations.index_years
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
