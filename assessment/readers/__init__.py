"""Readers of assessments as they are published. To add one, write its file and list it here."""

from assessment.readers.asap import Asap
from assessment.readers.bam import Bam
from assessment.readers.base import Reader
from assessment.readers.ices import IcesFolder
from assessment.readers.stock_synthesis import StockSynthesis
from assessment.readers.wham import Wham

READERS: list[type[Reader]] = [Asap, Bam, Wham, StockSynthesis, IcesFolder]
