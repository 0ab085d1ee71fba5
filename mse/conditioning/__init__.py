"""The ways of conditioning a stock on data: a fit, a table of draws, or a published assessment."""

from collections.abc import Mapping
from typing import Any

from assessment.readers.source import TAGS, Source, keys_of
from operating_models.common.errors import suggest
from operating_models.common.quantities import AnyPrior
from operating_models.common.spec import Spec, key, refuse


class Condition(Spec):
    """A fit or a table of draws. A plain file name is taken as a fit."""

    fit: str | None = key(None, "A fit file. Each replicate takes one joint posterior draw.")
    hypothesis: str | None = key(None, "One of its hypotheses. By default, their weighted mixture.")
    priors: dict[str, AnyPrior] = key(
        {}, "With `fit`: priors or fixed numbers in place of its own, with which it is refitted."
    )
    draws: str | None = key(None, "Or a table with a column for each parameter and a row per draw.")


def parse_condition(table: Any) -> Condition | Source:
    """Insist on one source, with the keys that it needs and none of another's."""
    if not isinstance(table, Mapping):
        return Condition.model_validate(table)
    keys = {name: value for name, value in table.items() if value is not None}
    owned = {"fit": {"fit", "hypothesis", "priors"}, "draws": {"draws", "hypothesis"}}
    owned |= {tag: keys_of(tag, "estimates") for tag in TAGS}
    given = [source for source in owned if source in keys]
    if len(given) > 1:
        refuse([((), f"{' and '.join(given)} set the same thing: give only one")])
    owners = {name: source for source in reversed(owned) for name in owned[source]}
    if given:
        strays = [name for name in keys if name in owners and name not in owned[given[0]]]
        refuse(((name,), f"applies only with {owners[name]}") for name in strays)
    elif table:
        strays = [name for name in keys if name not in owners]
        refuse(((name,), f"unknown key. {suggest(name, owners)}") for name in strays)
        refuse([((), f"give {' or '.join(owned)}")])
    return Source.parse(keys, "estimates") or Condition.model_validate(keys)
