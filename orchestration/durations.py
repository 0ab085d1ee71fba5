"""Lengths of time, as options give them and as messages say them."""

import re

from operating_models.common.errors import InputError

_UNITS = {"w": 604800, "d": 86400, "h": 3600, "m": 60, "s": 1}


def seconds(time: str | float, option: str) -> float:
    match = re.fullmatch(r"(\d{1,8}(?:\.\d+)?) ?([smhdw]?)", str(time))
    if not match or not 1 <= (found := float(match[1]) * _UNITS[match[2] or "s"]) < 1e9:
        raise InputError(f"{option} {time}: give seconds, or a time such as 30m, 12h or 7d")
    return found


def spoken(length: float) -> str:
    """Seconds, in the largest unit that makes them whole."""
    unit = next((unit for unit, size in _UNITS.items() if length % size == 0), "s")
    return f"{length / _UNITS[unit]:g}{unit}"
