"""A fit as rows, for the terminal, CSV files and the report."""

from typing import Any

from mse.fitting.fit import Fit


def tables(fit: Fit) -> dict[str, list[dict[str, Any]]]:
    def medians(summary: dict[str, dict[str, float]]) -> dict[str, float]:
        shown = [
            name
            for name in fit.summary
            if name in ("K", "B0", "r", "msy", "depletion", "b_over_bmsy")
        ]
        return {name: summary.get(name, {}).get("median", float("nan")) for name in shown}

    cases = {"as fitted": fit.summary} | fit.sensitivity if fit.sensitivity else {}
    peeled = {"Mohn's rho": fit.retrospective["mohns_rho"]} if fit.retrospective else {}
    peeled |= {f"MASE of {name}": mase for name, mase in fit.retrospective.get("mase", {}).items()}
    several = bool(fit.model_probabilities)
    return {
        "summary": [{"quantity": name} | row for name, row in fit.summary.items()],
        "history": fit.history,
        "sampling": fit.diagnostics,
        "checks": [
            {k: v for k, v in row.items() if several or k != "hypothesis"} for row in fit.checks
        ],
        "decision": fit.decision,
        "reference_points": [
            {"quantity": name, "value": value} for name, value in fit.reference_points.items()
        ],
        "passes": [
            {"passes": count} | medians(summary) for count, summary in enumerate(fit.passes)
        ],
        "retrospective": [{"quantity": name, "value": value} for name, value in peeled.items()],
        "sensitivity": [{"priors": name} | medians(summary) for name, summary in cases.items()],
    }
