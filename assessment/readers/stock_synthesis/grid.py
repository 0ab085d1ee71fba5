"""A folder of runs, each with a name and a weight."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from assessment.data.files import Files
from assessment.data.folders import entries
from assessment.data.layout import read_table
from assessment.data.tables import TableOptions
from assessment.readers.stock_synthesis.extract import REPORT, find, is_peel
from operating_models.common.errors import InputError, listed, suggest

#: Lists the runs, with any weights and factors.
DESIGN = "grid.csv"
#: How many folders deep a run may lie.
_DEPTH = 4


class Member(NamedTuple):
    """A run of a grid. Its folder is relative to the grid's, and the weights add up to 1."""

    folder: str
    name: str
    weight: float


def read_grid(files: Files, name: str) -> tuple[list[Member], list[str]]:
    """The runs in a folder, or none if it is itself a run; and notices of what is left out."""
    root = Path(files.label(name))
    if files.root is None or not root.is_dir() or find(root, REPORT):
        return [], []
    found = dict(_runs(root, _DEPTH))
    folders = [path.relative_to(root).as_posix() for path, ran in found.items() if ran]
    if not folders:
        return [], []
    if (root / DESIGN).is_file():
        members = _designed(Files(root), folders)
        unused = sorted(set(folders) - {member.folder for member in members})
        return members, [f"{name}: {DESIGN} leaves out {listed(unused)}."] if unused else []
    if unfinished := [path for path, ran in found.items() if not ran]:
        raise InputError(
            f"{unfinished[0]}: has a starter.ss but no {REPORT}. Run it, or list the runs to use "
            f"in {DESIGN}"
        )
    peels = [folder for folder in folders if is_peel(root / folder)]
    folders = [folder for folder in folders if folder not in peels]
    asking = f"To use one, name its folder or list it in {DESIGN}"
    if not folders:
        raise InputError(f"{root}: its runs are all retrospective peels. {asking}")
    members = [
        Member(*pair, 1 / len(folders)) for pair in zip(folders, _names(folders), strict=True)
    ]
    notices = (
        [f"{name}: leaves out its retrospective peels, {listed(peels)}. {asking}."] if peels else []
    )
    if len(members) > 1:
        notices.append(f"{name}: its {len(members)} runs weigh the same, as it has no {DESIGN}.")
    return members, notices


def _runs(folder: Path, depth: int) -> Iterator[tuple[Path, bool]]:
    """Each folder of a model below this one, and whether it has been run."""
    for path in filter(Path.is_dir, entries(folder)):
        if find(path, REPORT):
            yield path, True
        elif find(path, "starter.ss"):
            yield path, False
        elif depth > 1:
            yield from _runs(path, depth - 1)


def _names(folders: list[str]) -> list[str]:
    """As "h=0.7, M=0.2" for h0.7_M0.2 if every folder is named in that way, or else as they are."""
    parts = [re.split(r"[/_,]", folder) for folder in folders]
    if len(set(map(len, parts))) > 1:
        return folders
    factors: dict[str, list[str]] = {}
    for words in zip(*parts, strict=True):
        if len(set(words)) == 1:
            continue
        found = [re.fullmatch(r"([A-Za-z]+)(?:[=-](.+)|(\d.*))", word.strip()) for word in words]
        matches = [match for match in found if match]
        factor = matches[0][1] if matches else ""
        if len(matches) < len(words) or {m[1] for m in matches} != {factor} or factor in factors:
            return folders
        factors[factor] = [match[2] or match[3] for match in matches]
    names = [
        ", ".join(f"{factor}={levels[run]}" for factor, levels in factors.items())
        for run in range(len(folders))
    ]
    return names if factors and len(set(names)) == len(names) else folders


def _designed(files: Files, folders: list[str]) -> list[Member]:
    table = read_table(files, DESIGN, TableOptions(file=DESIGN), yearly=False, has_numbers=False)
    run = table.find("run")
    weight = table.matching(lambda header: header == "weight")
    factors = [column for column in table.matching(bool) if column not in (run, *weight)]
    chosen = [str(row.cells[run]).replace("\\", "/").strip("/") for row in table.rows]
    members: list[Member] = []
    for row, folder, usual in zip(table.rows, chosen, _names(chosen), strict=True):
        if folder not in folders:
            raise InputError(
                f"{table.place(row, run)}: there is no run '{folder}'. {suggest(folder, folders)}"
            )
        name = ", ".join(f"{table.headers[i]}={row.cells[i]}" for i in factors) or usual
        if any(folder == other.folder or name == other.name for other in members):
            raise InputError(f"{table.place(row, run)}: repeats a run, or the levels of one")
        plausibility = table.number(row, weight[0]) if weight else 1.0
        if not plausibility >= 0:
            raise InputError(f"{table.place(row, weight[0])}: is missing")
        members.append(Member(folder, name, plausibility))
    total = sum(member.weight for member in members)
    if not total > 0:
        raise InputError(f"{table.label}: at least one run must have a positive weight")
    return [member._replace(weight=member.weight / total) for member in members]
