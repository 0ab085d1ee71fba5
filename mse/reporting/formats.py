"""Writing numbers, JSON and HTML so that users' text stays text."""

import json
import math
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any


def number(value: float, digits: int = 3) -> str:
    """To so many significant digits, without an exponent unless it is extreme."""
    if not math.isfinite(value):
        return "\u2013"
    if abs(value) < 1e-12:
        return "0"
    if not 1e-4 <= abs(value) < 1e10:
        return f"{value:.{digits - 1}e}"
    rounded = float(f"{value:.{digits - 1}e}")
    return f"{rounded:,.{max(digits - 1 - math.floor(math.log10(abs(rounded))), 0)}f}"


def amount(value: float, unit: str) -> str:
    """A statistic's value, in the form that suits its unit."""
    if unit == "share" and math.isfinite(value):
        return "<0.1%" if 1e-12 < value < 0.0005 else f"{value:.1%}".replace(".0%", "%")
    if unit == "ratio" and abs(value) < 1:
        return f"{round(value, 3) + 0.0:.3f}"
    return f"{value:.3g}" if unit == "years" and math.isfinite(value) else number(value)


def plain(value: Any) -> Any:
    """Only what JSON can hold: NaN becomes None."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    return json.dumps(plain(value), indent=2)


def _vendored(name: str) -> str:
    """A file of another project's, which must not be read as a template."""
    return files("mse.reporting").joinpath("templates", "vendor", name).read_text("utf-8")


@cache
def _templates() -> Any:
    import jinja2

    from mse.reporting.packing import pack

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mse.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"pack": pack, "number": number, "amount": amount}
    environment.globals["vendored"] = _vendored
    return environment


def render(template: str, **context: Any) -> str:
    return _templates().get_template(template).render(**context)
