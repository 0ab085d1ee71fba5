"""The ways of conditioning a stock on data. Each has a file here, and a key in `Condition`."""

from operating_models.common.spec import Spec, key


class Condition(Spec):
    """What a stock is conditioned on. A plain file name is taken as a fit."""

    fit: str | None = key(None, "A fit file. Each replicate takes one joint posterior draw.")
    hypothesis: str | None = key(None, "One of its hypotheses. By default, their weighted mixture.")
    draws: str | None = key(None, "Or a table with a column for each parameter and a row per draw.")
