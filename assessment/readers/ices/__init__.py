"""Reading an age-based ICES assessment: TAF tables, Lowestoft files, an FLR stock or a SAM fit."""

from collections.abc import Iterator

from assessment.data.dataset import Dataset
from assessment.data.files import Files
from assessment.data.folders import Folder
from assessment.readers.assessed import Assessed
from assessment.readers.base import Entry, Found
from assessment.readers.ices import flr_saved, listing, sam
from assessment.readers.ices.estimates import read_estimates
from assessment.readers.ices.folder import FolderSources
from assessment.readers.ices.inputs import read_inputs
from assessment.readers.ices.keys import IcesKeys
from assessment.readers.ices.sources import Sources
from assessment.readers.r.objects import Part, RObject
from assessment.readers.r.saved import is_saved, open_saved, understood


def _kept(part: Part) -> RObject:
    return sam.kept_fit(part) if sam.is_fit(part) else flr_saved.kept_stock(part)


class IcesFolder(IcesKeys):
    """ICES's tables, a SAM fit or an FLStock. What these keys give replaces its own."""

    @classmethod
    def recognise(cls, entry: Entry) -> Iterator[Found]:
        for kind in (listing, sam, flr_saved):
            yield from kind.recognise(entry)

    def _sources(self, files: Files) -> Sources:
        if not is_saved(self.ices):
            return FolderSources(Folder.open(files, self.ices, listing.extract), self, files)
        part = open_saved(files, self.ices, _kept)
        if self.index_file is not None:
            part.refuse("is no folder of Lowestoft files, so it has no index_file")
        with understood(part, sam.KIND if sam.is_fit(part) else "an FLStock"):
            return sam.read_fit(part) if sam.is_fit(part) else flr_saved.read_stock(part)

    def estimates(self, files: Files) -> Assessed:
        return read_estimates(self._sources(files), self, files)

    def inputs(self, files: Files) -> Dataset:
        """The catches may have other years and ages than the estimates, or come with none."""
        return read_inputs(self._sources(files), self, files)
