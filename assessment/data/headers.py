"""What the words of a header say about its column."""

import re

from assessment.data.tables import without_units


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


MODELLED = "a model's output"
#: Words that mark a column as neither catch nor abundance, by what it holds instead.
TELLING = {
    "a quota or advice": _set(
        "tac tacs tacc tal quota quotas cuota advice advised recommended agreed allowable "
        "allocation abc acl ofl limit kvote"
    ),
    "effort": _set("effort esfuerzo kwdays"),
    "a time": _set("year years yr time timing date dates doy julian"),
    "an error or a bound": _set(
        "stderr stdev stddev sem rse pse sigma err error errors deviation var variance precision "
        "uncertainty ci cl lci uci lcl ucl lcb ucb lwr upr conf confidence interval bound "
        "quantile percentile cilow cihigh cilower ciupper"
    ),
    "a share": _set("percent percentage pct perc proportion prop fraction frac share uptake"),
    "a running total": _set("cumulative cum cumul cumsum"),
    MODELLED: _set(
        "predicted pred fitted fit residual residuals resid forecast projected "
        "msy fmsy bmsy blim bpa flim fpa btrigger fbar pressure catchability"
    ),
    "money": _set("price prices revenue cost costs usd eur euro euros gbp"),
    "the environment": _set("sst temperature temp salinity nao enso soi pdo amo climate upwelling"),
    "a remark": _set("note notes comment comments remarks source flag units description"),
}
#: Words that do so too, but also turn up in names such as 'High seas' and 'SE coast'.
HINTING = {
    "an error or a bound": _set("se cv sd low lower lo lb high upper hi ub ul min max"),
    "a quota or advice": _set("target cap"),
    "effort": _set(
        "days hours hooks hauls tows sets trips stations vessels boats fishers licences"
    ),
    "a logarithm": _set("log ln"),
    "a size of sample": _set("n samples records"),
    "fishing mortality": _set("f mortality"),
    "a label": _set("id key code unnamed"),
}
#: Words that do so only at the end: 'survey_area' is no index, but 'survey_area_4' may be.
ENDING = {
    "a time": _set("day week month quarter season"),
    "a feature of the sampling": _set("area depth coverage length lat lon latitude longitude"),
}
#: What a catch or an index may be measured in or per.
PER = {"a time", "effort", "a remark"}
#: What makes a word for effort a count of it, where 'Boats' alone may be a fleet.
COUNTING = _set("no nr num number numbers days hours hooks hauls tows stations licences")

CATCH = _set("catch catches ct landing landings yield harvest removal removals captura capturas")
#: What is killed but may not be landed or reported.
UNLANDED = _set(
    "discard discards discarded descartes rejets bycatch ibc bms unreported unallocated "
    "misreported iuu illegal recreational"
)
RATE = _set("cpue lpue npue wpue rate per")
INDEX = _set("index indices survey abundance acoustic biomass ssb tsb tbiomass size")
#: Part of a stock, which an index of its biomass must not be taken to measure.
YOUNG = _set("recruit recruits recruitment age")
TOTAL = _set("total totals totale tot subtotal sum all overall combined gesamt")
#: What tells two estimates of one series apart.
VERSION = _set(
    "official ices wg fao reported estimated estimate est corrected revised adjusted reconstructed "
    "nominal standardised standardized std stand raw scaled relative normalised normalized "
    "smoothed smooth mean average avg median observed obs old new"
)
_UNITS = {
    "tonnes": _set("t mt ton tons tonne tonnes"),
    "thousands of tonnes": _set("kt"),
    "kilograms": _set("kg"),
    "pounds": _set("lb lbs pounds"),
    "numbers": _set("number numbers"),
}
UNIT = frozenset().union(*_UNITS.values())
#: Words that name no particular fleet, place or survey.
GENERIC = (
    (CATCH | RATE | INDEX | TOTAL | VERSION | UNIT)
    | _set("of in at the grand annual fishing standard stock value weight i")
    | _set("gear gears fleet fleets countries areas")
    | _set("no nr num sea fished boat vessel million millions thousand thousands")
)

#: Such as q025, p95, L95 and 97.5, but not the quarters q1 to q4.
_PERCENTILE = re.compile(
    r"(?<![a-z\d])([qp]_?(0?2[._]?5|0?5\d|05|10|75|9\d[._]?\d?)|[lu]9[05]|2\.5|97\.5)$",
    re.IGNORECASE,
)


def _split(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text)
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


def words(header: str) -> list[str]:
    """The words and numbers of a header, without its units.

    'LowStockSize' has three. 'kg per day' ends at 'per'. Brackets count only if they hold more than
    a unit, as in 'Survey (SE)'.
    """
    name = without_units(header)
    found = _split(_PERCENTILE.sub(" quantile", name))
    if "per" in found:
        found = found[: found.index("per") + 1]
    aside = header.partition(name)[2]
    if not re.search(r"/|\bper\b|-1", aside):
        marks = HINTING["an error or a bound"].union(*TELLING.values())
        not_units = marks - _set("lb year years yr") - TELLING["a remark"] - TELLING[MODELLED]
        found += [word for word in _split(aside) if word in not_units]
    if "%" in header:
        found.append("percent")
    if re.search("[$€£]", header):
        found.append("price")
    return found


def unit(header: str) -> str | None:
    """The unit of catch that a header states, if any."""
    found = _split(header)
    for name, spellings in _UNITS.items():
        if spellings.intersection(found):
            is_thousands = bool(_set("000 1000 thousand thousands").intersection(found))
            return f"thousands of {name}" if is_thousands else name
    return None
