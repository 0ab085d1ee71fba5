"""What every reader of an assessment's folder provides."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

from assessment.data.dataset import Dataset
from assessment.data.files import Files
from assessment.readers.assessed import Assessed
from assessment.readers.imported import Imported
from assessment.readers.inputs import inputs_of
from operating_models.common.errors import InputError
from operating_models.common.spec import Spec, key, unknown


class Reader(Spec):
    """The folder of an assessment, to condition a stock on or as the `data` of a fit."""

    #: The key that names its folder, and so chooses it.
    tag: ClassVar[str]
    #: Its keys that bear only on the inputs, and those that bear only on the estimates.
    input_keys: ClassVar[set[str]] = {"indices"}
    estimate_keys: ClassVar[set[str]] = set()

    indices: list[str] | None = key(None, "In `data`: the surveys to use. By default, all.")

    @classmethod
    def expand(cls, table: dict[str, Any], context: Any) -> dict[str, Any]:
        if isinstance(table.get("indices"), str):
            table["indices"] = [table["indices"]]
        return table

    @abstractmethod
    def estimates(self, files: Files) -> Assessed:
        """The stock as the assessment describes it."""

    def inputs(self, files: Files) -> Dataset:
        """The data to be fitted, in the estimates' units. By default, those that they hold."""
        return inputs_of(Imported(self.estimates(files)))

    def data(self, files: Files) -> Dataset:
        """The inputs, with only the chosen `indices`."""
        dataset = self.inputs(files)
        if self.indices is not None:
            found = dataset.observations.indices
            for _, cause in unknown((), self.indices, found, "survey"):
                raise InputError(f"{files.label(getattr(self, self.tag))}: data.indices: {cause}")
            chosen = {name: found[name] for name in self.indices}
            dataset.observations = replace(dataset.observations, indices=chosen)
        return dataset
