"""FLR's stocks and indices, as R saves them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from assessment.readers.base import Entry, Found
from assessment.readers.ices import pooling
from assessment.readers.ices.flr import sources_of
from assessment.readers.ices.sources import NAMES, Sources
from assessment.readers.ices.tables import AtAge, SurveyTable, median
from assessment.readers.r.objects import Part, RObject
from operating_models.common import limits
from operating_models.common.arrays import Floats

_STOCKS = ("FLStock", "FLStockR")
_INDICES = ("FLIndex", "FLIndexBiomass")
_QUANTS = (
    *(names[0] for quantity, names in NAMES.items() if quantity != "landed_fraction"),
    "stock",
    "catch",
)
_ESTIMATES = ("@stock.n", "@harvest")
#: The dimensions of every FLQuant.
_AXES = ("age", "year", "unit", "season", "area", "iter")


def is_stock(part: Part) -> bool:
    return part.is_a(*_STOCKS)


def _members(part: Part) -> list[Part]:
    """The indices of a list of them, or one by itself, or none."""
    members = [part] if part.is_a(*_INDICES) else list(part.elements())
    return members if all(member.is_a(*_INDICES) for member in members) else []


def recognise(entry: Entry) -> Iterator[Found]:
    for part in entry.parts:
        if is_stock(part):
            is_fitted = all(
                (part[slot].value.floats() > 0).any() for slot in ("stock.n", "harvest")
            )
            holds = "estimates" if is_fitted else "inputs"
            yield entry.found("an FLStock", part, holds=holds, lacks_surveys=True)
        elif _members(part) and (part.name or part.value.words("class") or not part.names):
            yield entry.found("FLR's indices", part, holds="surveys")


def kept_stock(part: Part) -> RObject:
    """Its slots, of which one whose iterations are all the same keeps only the first.

    Not so its estimates, for iterations without an F of their own take the median's catches.
    """
    slots = {name: part.value.attributes[name] for name in ("class", "range") if part.has(name)}
    for slot in filter(None, map(part.get, _QUANTS)):
        values = slot.array(*[None] * len(_AXES))
        first = values[..., :1]
        quant = slot.value
        is_same = np.array_equal(values, np.broadcast_to(first, values.shape), equal_nan=True)
        if is_same and not slot.name.endswith(_ESTIMATES):
            attributes = quant.attributes | {"dim": RObject(np.array(first.shape, dtype=float))}
            quant = RObject(first.ravel(order="F"), attributes=attributes)
        slots[slot.name.rpartition("@")[2]] = quant
    return RObject(attributes=slots)


def kept_indices(part: Part) -> RObject:
    """As a list with names, from any list of indices or from a workspace that has them."""
    members = _members(part)
    if not members and not part.name:
        members = [member for each in part.elements() for member in _members(each)]
    if not members:
        part.refuse("holds no FLIndex or FLIndices")
    slots = ("class", "index", "range", "type")
    items = [
        RObject(attributes={n: m.value.attributes[n] for n in slots if m.has(n)}) for m in members
    ]
    names = [
        member.name.rpartition("$")[2] if "$" in member.name else member.text("name") or member.name
        for member in members
    ]
    names = [name or f"index{i}" for i, name in enumerate(names, 1)]
    return RObject(items=items, attributes={"names": RObject(strings=names)})


def _values(quant: Part) -> Floats:
    """Negative means missing."""
    values = quant.array(*[None] * len(_AXES))
    if (seasons := values.shape[_AXES.index("season")]) != 1:
        quant.refuse(
            f"has {seasons} seasons. Only one can be read: join them with FLR's simplify()"
        )
    return np.where((values >= 0) & np.isfinite(values), values, np.nan)


def _tables(quant: Part, values: Floats) -> list[AtAge]:
    """One for each iteration. A quantity with no ages has the one age -1."""
    if values.shape[0] > limits.AGES or values.shape[1] > limits.YEARS or not values.size:
        quant.refuse(f"should have from 1 to {limits.YEARS:,} years, and to {limits.AGES} ages")
    if values.size > 10 * limits.TABLE_CELLS:
        quant.refuse(f"has more than {10 * limits.TABLE_CELLS:,} cells")
    if next(iter(quant["dimnames"].names), "age") not in ("age", "quant"):
        quant.refuse(f"is by {quant['dimnames'].names[0]}, and not by age")
    is_total = len(values) == 1 and not quant["dimnames"].value.items[0].strings[0].isdigit()
    ages = np.array([-1]) if is_total else quant.run(0)
    years = quant.run(1)
    return [AtAge(quant.label, years, ages, table) for table in values[:, :, 0, 0, 0].T]


def read_stock(stock: Part) -> Sources:
    values = {name: _values(stock[name]) for name in _QUANTS}
    is_divided = any(max(each.shape[2:5]) > 1 for each in values.values())
    if is_divided:
        values = pooling.pooled(values)
    slots = {name: _tables(stock[name], each) for name, each in values.items()}
    if len({len(tables) for tables in slots.values()} - {1}) > 1:
        stock.refuse("its slots should have the same iterations")
    units = stock["harvest"].text("units")
    if units not in ("f", "NA", "") and (slots["harvest"][0].values > 0).any():
        stock.refuse(f"harvest is in units of '{units}', and should be f")
    ages = [stock["range"].figure(name) for name in ("minfbar", "maxfbar")]
    stated = (int(ages[0]), int(ages[1])) if np.isfinite(ages).all() else None
    return replace(
        sources_of(stock.label, slots), mean_f_ages=stated, notices=[pooling.NOTICE] * is_divided
    )


def read_indices(indices: Part, notices: list[str]) -> Iterator[SurveyTable]:
    """Those of a list that `kept_indices` gave. One with no timing has NaN for it."""
    for name, index in zip(indices.names, indices.elements(), strict=True):
        kind = index.text("type").lower()
        if kind == "partial" or max(index["index"].array(*[None] * len(_AXES)).shape[2:5]) > 1:
            notices.append(f"The index {name} is left out: it is of separate parts of the stock.")
            continue
        tables = _tables(index["index"], _values(index["index"]))
        table = median(tables)
        if len(tables) > 1:
            notices.append(f"The index {name} is the median of its {len(tables):,} iterations.")
        span = index["range"]
        timing = (span.figure("startf") + span.figure("endf")) / 2
        ages = np.array([span.figure("min"), span.figure("max")])
        is_biomass = kind == "biomass" or index.is_a("FLIndexBiomass")
        if is_biomass and table.ages.size > 1:
            notices.append(f"The index {name} is left out: it is of biomass at age.")
        elif index.is_a("FLIndexBiomass") and (ages >= 0).all() and ages[1] < limits.AGES:
            seen = np.arange(int(ages[0]), int(ages[1]) + 1)
            selectivity = AtAge(
                table.label, table.years, seen, np.ones((table.years.size, seen.size))
            )
            yield SurveyTable(name, timing, table._replace(ages=np.array([-1])), selectivity)
        elif is_biomass:
            yield SurveyTable(name, timing, table._replace(ages=np.array([-1])))
        else:
            yield SurveyTable(name, timing, table)
