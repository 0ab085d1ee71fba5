"""The part that is common to the readers of a model whose results are one of R's lists."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar

from assessment.data.files import Files
from assessment.readers.assessed import Assessed
from assessment.readers.base import Entry, Found, Reader
from assessment.readers.r.objects import Part
from assessment.readers.r.saved import open_saved, understood


class SavedModel(Reader):
    """It has no key of its own, and is found by `assessment`."""

    #: What it reads, in words.
    kind: ClassVar[str]
    #: The parts of the list that it uses, with those further down as `a$b`.
    parts: ClassVar[list[str]]

    assessment: str

    @classmethod
    @abstractmethod
    def is_one(cls, part: Part) -> bool:
        """Whether an object holds this model's results."""

    @abstractmethod
    def read(self, model: Part, label: str) -> Assessed:
        """The stock in them."""

    @classmethod
    def recognise(cls, entry: Entry) -> Iterator[Found]:
        return (entry.found(cls.kind, part) for part in entry.parts if cls.is_one(part))

    def estimates(self, files: Files) -> Assessed:
        model = open_saved(files, self.assessment, lambda part: part.value.only(self.parts))
        with understood(model, self.kind):
            return self.read(model, files.key(self.assessment))
