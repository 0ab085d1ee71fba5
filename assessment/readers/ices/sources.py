"""What an ICES assessment provides, whichever files it comes in."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from assessment.readers.ices.tables import AtAge, SurveyTable
from operating_models.common.arrays import Floats

#: For each quantity: its slot in FLR, and its usual file names in TAF, SAM and the VPA suite.
NAMES = {
    "numbers": ("stock.n", "natage", "ntable", "n"),
    "F": ("harvest", "fatage", "faytable", "f"),
    "M": ("m", "natmort", "nm", "natmor"),
    "maturity": ("mat", "maturity", "mo", "matprop"),
    "stock_weight": ("stock.wt", "wstock", "sw", "west"),
    "catch_weight": ("catch.wt", "wcatch", "cw", "weca"),
    "landings_weight": ("landings.wt", "wlandings", "lw"),
    "discard_weight": ("discards.wt", "wdiscards", "dw"),
    "catch_numbers": ("catch.n", "catage", "cn", "canum"),
    "landings_numbers": ("landings.n", "latage", "ln"),
    "discard_numbers": ("discards.n", "datage", "dn"),
    "landed_fraction": ("landfrac", "lf"),
    "f_before_spawning": ("harvest.spwn", "propf", "pf", "fprop"),
    "m_before_spawning": ("m.spwn", "propm", "pm", "mprop"),
}


class LastState(NamedTuple):
    """Joint draws of the last year's numbers and F, as (draw, age)."""

    numbers: Floats
    f: Floats


@dataclass
class Sources:
    """An assessment's tables, by the names of their quantities.

    Attributes:
        tables: For each quantity, a table for each iteration or one for them all.
        totals: The same, of its own biomass and catch, if they have several iterations.
        summary: Its own `ssb`, `biomass`, `catch` and `fbar` by year, as far as it gives them.
        mean_f_ages: Those that it states.
        survival_sd: SAM's own estimate.
        notices: What is left out or simplified.
    """

    label: str
    tables: dict[str, list[AtAge]] = field(default_factory=dict)
    totals: dict[str, list[AtAge]] = field(default_factory=dict)
    summary: dict[str, dict[int, float]] = field(default_factory=dict)
    survey_tables: list[SurveyTable] = field(default_factory=list)
    mean_f_ages: tuple[int, int] | None = None
    survival_sd: float | None = None
    last_state: LastState | None = None
    notices: list[str] = field(default_factory=list)

    def has(self, quantity: str) -> bool:
        return quantity in self.tables

    def iterations(self, quantity: str) -> list[AtAge]:
        """A table for each iteration, or else one, or none if it has no values."""
        found = self._read(quantity)
        return found if any((table.values >= 0).any() for table in found) else []

    def _read(self, quantity: str) -> list[AtAge]:
        return self.tables.get(quantity, [])

    def surveys(self) -> Iterator[SurveyTable]:
        return iter(self.survey_tables)
