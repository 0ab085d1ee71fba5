"""A stock as one JSON file of numbers, F and biology at age."""

import json
from typing import ClassVar

import numpy as np

from assessment.data.files import Files
from assessment.readers.assessed import Assessed, AssessedBiology, AssessedIndex, Fishing, Pairs
from assessment.readers.base import Reader
from operating_models.common.spec import key


class CohortTable(Reader):
    """A JSON file whose tables have a row for each year and a column for each age from 1."""

    tag: ClassVar[str] = "cohort_table"

    cohort_table: str = key(..., "The file.")

    def estimates(self, files: Files) -> Assessed:
        tables = {k: np.array(v) for k, v in json.loads(files.text(self.cohort_table)).items()}
        weight = tables["sw"][:, None]
        return Assessed(
            label=files.key(self.cohort_table),
            first_year=int(tables["years"][0]),
            last_year=int(tables["years"][-1]),
            first_age=1,
            numbers=tables["n"][:, None],
            biology=AssessedBiology(
                mortality=tables["nm"][:, None, None],
                weight=weight,
                fecundity=weight * tables["mo"][:, None],
            ),
            fleets={"all": Fishing(1.0, tables["f"][:, None, None], weight[:, None])},
            recruitment=Pairs(),
            catch_at_age={"all": 1000 * tables["cn"] / tables["cn"].sum(axis=1, keepdims=True)},
            indices={"survey": AssessedIndex(tables["survey"], timing=0.75)},
        )
