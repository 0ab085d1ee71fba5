"""The two ways a job can go wrong, which the command line turns into exit codes 2 and 1."""

from collections.abc import Iterable
from difflib import get_close_matches

#: Names that are less alike than this, as 'years' and 'areas' are, are not taken for each other.
_ALIKE = 0.65


class InputError(ValueError):
    """A file or argument is wrong. The message names the file, the place and the cause."""


class RunError(RuntimeError):
    """The input was valid, but the work could not be finished."""


def listed(names: Iterable[str]) -> str:
    """Names in a row. Those of swept procedures and crossed scenarios hold commas themselves."""
    names = list(names)
    return ("; " if any("," in name for name in names) else ", ").join(names)


def suggest(name: object, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a misspelt name, or else lists them all."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    if nearest := get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=_ALIKE):
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    if not by_lower_case:
        return "There are none to choose from."
    return f"Choose from: {listed(by_lower_case.values())}."


def require_known(name: str, choices: Iterable[str], what: str) -> None:
    """Refuse a name that is not among the choices."""
    choices = list(choices)
    if name not in choices:
        raise InputError(f"there is no {what} '{name}'. {suggest(name, choices)}")


def first_few(lines: list[str], most: int) -> list[str]:
    """No more than so many lines, and then a count of the rest."""
    if len(lines) <= most:
        return lines
    return [*lines[:most], f"... and {len(lines) - most} more"]
