"""The ways of conditioning a stock on data. Each has a file here, and a key in `Condition`."""

from assessment.data.files import Files
from assessment.data.ices.keys import IcesKeys
from mse.conditioning.assessed import Assessed
from mse.conditioning.ices import read_ices
from mse.conditioning.stock_synthesis import read_stock_synthesis
from operating_models.common.quantities import AnyPrior
from operating_models.common.spec import Problem, key, refuse


class Condition(IcesKeys):
    """What a stock is conditioned on. A plain file name is taken as a fit."""

    fit: str | None = key(None, "A fit file. Each replicate takes one joint posterior draw.")
    hypothesis: str | None = key(None, "One of its hypotheses. By default, their weighted mixture.")
    priors: dict[str, AnyPrior] = key(
        {}, "With `fit`: priors or fixed numbers in place of its own, with which it is refitted."
    )
    draws: str | None = key(None, "Or a table with a column for each parameter and a row per draw.")
    stock_synthesis: str | None = key(
        None, "Or the folder of a Stock Synthesis run. A folder of runs gives a scenario for each."
    )
    best_fit: bool = key(False, "With `stock_synthesis`: leave the draws of its MCMC unused.")
    ices: str | None = key(None, "Or the folder of an ICES assessment: TAF, Lowestoft, SAM or FLR.")

    def check_one_source(self) -> None:
        """Insist on one source, with the keys that it needs and none of another's."""
        self.one_of("fit", "draws", "stock_synthesis", "ices")
        owners = dict.fromkeys(IcesKeys.model_fields, "ices")
        owners |= {"best_fit": "stock_synthesis", "priors": "fit"}
        if self.draws is None:  # beside which it has always been allowed
            owners["hypothesis"] = "fit"
        problems: list[Problem] = [
            ((name,), f"applies only with {owner}")
            for name, owner in owners.items()
            if name in self.model_fields_set and getattr(self, owner) is None
        ]
        if self.ices is not None and self.fbar is None:
            problems.append((("fbar",), "this key is required: the ages of the mean F, as [2, 4]"))
        refuse(problems)

    def assessed(self, files: Files) -> Assessed | None:
        """The stock that it imports, if it names an assessment's folder."""
        self.check_one_source()
        if self.stock_synthesis is not None:
            return read_stock_synthesis(files, self.stock_synthesis, best_fit=self.best_fit)
        if self.ices is not None:
            return read_ices(files, self.ices, self)
        return None
