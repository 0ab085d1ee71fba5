"""What every reader of an assessment provides."""

import posixpath
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple

from assessment.data.dataset import Dataset
from assessment.data.files import Files
from assessment.readers.assessed import Assessed
from assessment.readers.imported import Imported
from assessment.readers.inputs import inputs_of
from assessment.readers.r.objects import Part
from operating_models.common.errors import InputError
from operating_models.common.spec import Spec, key, unknown

Holding = Literal["estimates", "inputs", "surveys"]


class Found(NamedTuple):
    """Something that a reader can read.

    Attributes:
        kind: In words, such as "a SAM fit".
        path: From the folder that is searched, with any object of R's after a `#`.
        holds: Whatever holds estimates has inputs too. Surveys belong to a stock that `lacks` them.
        is_variant: Whether it is a retrospective peel or the like, which is taken only if named.
        keys: Any that the reader needs, to read this and nothing else there.
    """

    kind: str
    path: str
    holds: Holding = "estimates"
    is_variant: bool = False
    lacks_surveys: bool = False
    keys: Mapping[str, Any] = {}


class Entry(NamedTuple):
    """A file or folder that is searched.

    Attributes:
        name: Its path from the folder that is searched.
        is_named: Whether it is the very one that the user named.
        parts: Its objects, if R saved it.
    """

    path: Path
    name: str
    is_named: bool
    parts: Sequence[Part] = ()

    def found(self, kind: str, part: Part | None = None, **details: Any) -> Found:
        return Found(
            kind, f"{self.name}#{part.name}" if part and part.name else self.name, **details
        )

    @property
    def folder(self) -> "Entry":
        """That which holds it."""
        return Entry(self.path.parent, posixpath.dirname(self.name) or ".", self.is_named)


class Reader(Spec):
    """The files of an assessment, to condition a stock on or as the `data` of a fit."""

    # Stored studies know a reader by the name of its class, which must therefore never change.

    #: The key that names its files. A reader needs none of its own if it can `recognise` them.
    tag: ClassVar[str] = "assessment"
    #: Its keys that bear only on the inputs, and those that bear only on the estimates.
    input_keys: ClassVar[set[str]] = {"indices"}
    estimate_keys: ClassVar[set[str]] = set()

    indices: list[str] | None = key(None, "In `data`: the surveys to use. By default, all.")

    @classmethod
    def expand(cls, table: dict[str, Any], context: Any) -> dict[str, Any]:
        if isinstance(table.get("indices"), str):
            table["indices"] = [table["indices"]]
        return table

    @classmethod
    def recognise(cls, entry: Entry) -> Iterator[Found]:
        """Whatever it can read in one file or folder, without looking in those below."""
        return iter(())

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
