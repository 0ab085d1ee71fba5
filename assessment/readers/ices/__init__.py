"""Reading an age-based ICES assessment: TAF tables, Lowestoft and SAM files, or an FLR stock."""

from assessment.data.dataset import Dataset
from assessment.data.files import Files
from assessment.data.folders import Folder
from assessment.readers.assessed import Assessed
from assessment.readers.ices.estimates import read_estimates
from assessment.readers.ices.inputs import read_inputs
from assessment.readers.ices.keys import IcesKeys
from assessment.readers.ices.sources import Sources, extract


class IcesFolder(IcesKeys):
    """Files that these keys name are relative to the study, and take the place of the folder's."""

    def _sources(self, files: Files) -> Sources:
        return Sources(Folder.open(files, self.ices, extract), self.index_file)

    def estimates(self, files: Files) -> Assessed:
        return read_estimates(self._sources(files), self, files)

    def inputs(self, files: Files) -> Dataset:
        """The catches may have other years and ages than the estimates, or come with none."""
        return read_inputs(self._sources(files), self, files)
