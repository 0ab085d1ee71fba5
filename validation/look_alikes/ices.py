"""A simulated cod-like stock, and its assessment in each of the formats that ICES uses."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from operating_models.common.arrays import Floats, Ints

FBAR = [3, 5]
_TAF = {
    "n": "output/natage",
    "f": "output/fatage",
    "nm": "data/natmort",
    "mo": "data/maturity",
    "sw": "data/wstock",
    "cw": "data/wcatch",
    "lw": "data/wlandings",
    "dw": "data/wdiscards",
    "cn": "data/catage",
    "lf": "data/landfrac",
    "pf": "data/propf",
    "pm": "data/propm",
    "survey": "data/autumn",
}
_SLOTS = {
    "n": "stock.n",
    "f": "harvest",
    "nm": "m",
    "mo": "mat",
    "sw": "stock.wt",
    "cw": "catch.wt",
    "lw": "landings.wt",
    "dw": "discards.wt",
    "cn": "catch.n",
    "ln": "landings.n",
    "pf": "harvest.spwn",
    "pm": "m.spwn",
}


class Stock(NamedTuple):
    """Tables of (year, age) under SAM's names, and the summary's columns."""

    years: Ints
    ages: Ints
    tables: dict[str, Floats]
    summary: dict[str, Floats]


def simulate(years: int = 20, first_age: int = 1, before: float = 0.2, seed: int = 1) -> Stock:
    """Recruitment is a hockey stick, and a share of F and M comes `before` spawning."""
    rng, ages = np.random.default_rng(seed), np.arange(first_age, 9)
    ones = np.ones((years, ages.size))
    m = ones * (0.2 + 0.8 * np.exp(-0.7 * ages))
    maturity = ones * (ages > 0) / (1 + np.exp(-2 * (ages - 3.0)))
    weight = 9 * (-np.expm1(-0.3 * (ages + 0.3))) ** 3 * rng.lognormal(0, 0.05, ones.shape)
    landed = ones / (1 + np.exp(-2.5 * (ages - 2.0)))
    catch_weight = weight * (1.2 * landed + 0.8 * (1 - landed))
    level = np.interp(np.linspace(0, 1, years), [0, 0.6, 1], [0.3, 1.0, 0.4])
    f = np.outer(level * rng.lognormal(0, 0.08, years), np.exp(-(((ages - 4.5) / 3) ** 2)))
    n, fecundity = np.zeros_like(ones), weight * maturity * np.exp(-before * (f + m))
    n[0] = 60_000 * np.exp(-np.cumsum(m[0] + f[0]) + m[0] + f[0])
    for y in range(years):
        if y:
            survivors = n[y - 1] * np.exp(-m[y - 1] - f[y - 1])
            n[y, 1:] = survivors[:-1]
            n[y, -1] += survivors[-1]
        parents = (n * fecundity)[max(y - first_age, 0)].sum()
        n[y, 0] = 60_000 * min(parents / 50_000, 1) * rng.lognormal(0, 0.4)
    ssb = (n * fecundity).sum(axis=1)
    caught = n * f / (f + m) * (1 - np.exp(-f - m))
    tables = {"n": n, "f": f, "nm": m, "mo": maturity, "sw": weight, "cw": catch_weight}
    tables |= {"lw": 1.2 * weight, "dw": 0.8 * weight, "cn": caught, "ln": caught * landed}
    tables |= {"lf": landed, "pf": before * ones, "pm": before * ones}
    tables["survey"] = 0.01 * n * np.exp(-0.75 * (f + m)) * rng.lognormal(0, 0.25, ones.shape)
    summary = {
        "SSB": ssb,
        "TSB": (n * weight).sum(axis=1),
        "Catch": (caught * catch_weight).sum(axis=1),
        "Landings": (caught * landed * 1.2 * weight).sum(axis=1),
        "Fbar": f[:, (ages >= FBAR[0]) & (ages <= FBAR[1])].mean(axis=1),
    }
    return Stock(np.arange(2025 - years, 2025), ages, tables, summary)


def _write(path: Path, rows: list[list[object]], separator: str = ",") -> None:
    def text(word: object) -> str:
        return f"{word:.6g}" if isinstance(word, float) else str(word)

    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(separator.join(map(text, row)) + "\n" for row in rows), "utf-8")


def write_table(stock: Stock, name: str, path: Path) -> None:
    rows = [[year, *row] for year, row in zip(stock.years, stock.tables[name], strict=True)]
    _write(path, [["Year", *stock.ages[:-1], f"{stock.ages[-1]}+"], *rows])


def _write_summary(stock: Stock, path: Path) -> None:
    rows = zip(stock.years, *stock.summary.values(), strict=True)
    _write(path, [["Year", *stock.summary], *map(list, rows)])


def write_taf(stock: Stock, folder: Path) -> None:
    for name, path in _TAF.items():
        write_table(stock, name, folder / f"{path}.csv")
    _write(folder / "data/surveytime.csv", [["autumn"], [0.7], [0.8]])
    _write_summary(stock, folder / "output/summary.csv")


def _write_lowestoft(stock: Stock, name: str, identifier: int, path: Path) -> None:
    """In the most compact shape that holds the table, with a spare column and a note."""
    values, shape = stock.tables[name], 1
    if not np.ptp(values):
        values, shape = values[:1, :1], 3
    elif not np.ptp(values, axis=0).any():
        values, shape = values[:1], 2
    header = [["Simulated"], [1, identifier], stock.years[[0, -1]], stock.ages[[0, -1]], [shape]]
    _write(path, [*map(list, header), *([*row, 99] for row in values), ["A note"]], " ")


def _write_results(stock: Stock, folder: Path) -> None:
    write_table(stock, "n", folder / "natage.csv")
    write_table(stock, "f", folder / "fatage.csv")
    _write_summary(stock, folder / "summary.csv")
    header = [["Surveys"], [101], ["autumn"], stock.years[[0, -1]], [1, 1, 0.7, 0.8]]
    rows = [stock.ages[[0, -1]], *([2, *(2 * row)] for row in stock.tables["survey"])]
    _write(folder / "survey.dat", list(map(list, header + rows)), "\t")


def write_sam(stock: Stock, folder: Path) -> None:
    for name in ("nm", "mo", "sw", "cw", "lw", "dw", "cn", "lf", "pf", "pm"):
        _write_lowestoft(stock, name, 2, folder / f"{name}.dat")
    _write_results(stock, folder)


def write_vpa(stock: Stock, folder: Path) -> None:
    """With an index file, whose names are in another case than the files'."""
    identifiers = {"ln": 2, "lw": 3, "sw": 4, "nm": 5, "mo": 6, "pf": 7, "pm": 8}
    identifiers |= {"dw": 23, "cn": 25, "cw": 26}
    for name, identifier in identifiers.items():
        _write_lowestoft(stock, name, identifier, folder / f"COD{name.upper()}.DAT")
    names = ["Simulated", "1", "****", *(f"cod{name}.dat" for name in identifiers)]
    _write(folder / "CODIND.DAT", [[name] for name in names])
    _write_results(stock, folder)


def write_flr(stock: Stock, folder: Path, others: Sequence[Stock] = ()) -> None:
    """With a further iteration for each of the `others`."""
    rows: list[list[object]] = [["slot", "age", "year", "unit", "season", "area", "iter", "data"]]
    for iteration, each in enumerate([stock, *others], 1):
        rest = "unique", "all", "unique", iteration
        for name, slot in _SLOTS.items():
            for (y, a), value in np.ndenumerate(each.tables[name]):
                rows.append([slot, each.ages[a], each.years[y], *rest, value])
        for slot, name in (("stock", "TSB"), ("catch", "Catch")):
            for year, value in zip(each.years, each.summary[name], strict=True):
                rows.append([slot, "all", year, *rest, value])
    _write(folder / "stock.csv", rows)
