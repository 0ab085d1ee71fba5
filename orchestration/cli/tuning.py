"""Reading the ranges of `mse tune`, and printing what it found."""

from dataclasses import asdict

import mse
from mse.analysis.tuning.optimum import Optimum
from mse.analysis.tuning.search import Tuning
from orchestration.cli import display


def ranges(texts: list[str]) -> dict[str, tuple[float, float]]:
    found = {}
    for text in texts:
        name, _, ends = text.partition("=")
        if name in found:
            raise mse.InputError(f"--vary: {name} is given twice")
        try:
            low, high = map(float, ends.split(":"))
        except ValueError:
            raise mse.InputError(
                f"--vary: give KEY=LOW:HIGH, such as fraction=0.2:1.5, not '{text}'"
            ) from None
        found[name] = low, high
    return found


def show_tuning(
    found: Tuning,
    statistic: str,
    between: tuple[float, float],
    scenario: str | None,
    *,
    as_json: bool,
) -> None:
    parameter = found.parameter
    target = found.target
    if as_json:
        display.json(asdict(found) | {"holds": found.holds})
    else:
        display.table(
            ({parameter: value, statistic: result} for value, result in found.tried), digits=4
        )
        display.say(
            f"{parameter} = {found.value:.4g} gives {statistic} = {found.achieved:.4g} (error "
            f"{found.error:.2g})."
        )
        display.say(
            f"On fresh replicates it gives {found.confirmed:.4g} (error "
            f"{found.confirmed_error:.2g})"
            + (", which is within three errors of the difference." if found.holds else ".")
        )
        if scenario is None:
            display.say("Any scenarios were pooled by weight. To tune to one, use --scenario.")
    display.warn(found.warnings)
    if not found.reached:
        raise mse.RunError(
            f"the target of {target:g} is out of reach between {between[0]:g} and {between[1]:g}"
        )
    if not found.holds:
        display.warn(["Fresh replicates miss the target. Tune with more replicates."])


def show_optimum(found: Optimum, *, as_json: bool) -> None:
    rows = found.table.to_dict("records")
    if as_json:
        display.json(vars(found) | {"table": rows, "tried": found.tried.to_dict("records")})
    else:
        values = ", ".join(f"{name} = {value:.10g}" for name, value in found.values.items())
        which = "The best" if found.reached else "The nearest to the standards"
        display.say(f"{which} of {len(found.tried)} points tried: {values}")
        display.say()
        display.table(display.spaced(rows), digits=4)
        display.say("The confirmed figures are from fresh replicates, and are the ones to quote.")
    display.warn(found.warnings)
    if not found.reached:
        raise mse.RunError("no point that was tried in these ranges meets the standards")
