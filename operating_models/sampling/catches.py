"""Reported catches."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from operating_models.common.arrays import Floats, total
from operating_models.common.quantities import NonNegative, Varying
from operating_models.common.spec import key
from operating_models.common.streams import RandomStreams
from operating_models.environment import Environment
from operating_models.realisation import Realisation
from operating_models.sampling.source import DataSource, Request, TrueYear
from operating_models.space import Cell


class _Reporting(NamedTuple):
    """Reported catch over true catch, as (year, replicate), from the position `first` on."""

    share: Floats
    first: int


class CatchReports(Varying, DataSource):
    """How catches are reported."""

    reported: NonNegative = key(1.0, "The mean reported catch, over the true one.")
    sd: NonNegative = key(0.0, "SD of the logarithm of the reporting error, which has mean 1.")
    lag: int = key(1, "Until a catch is reported, procedures take it to equal the quota.", ge=1)

    def share_reported(
        self, stock: str, streams: RandomStreams, environment: Environment
    ) -> Floats:
        """Reported catch over true catch, in each year of each replicate."""
        values = environment.drive_all(self.realise(streams, "reports"), "", {})
        if not (sd := values["sd"]).any():
            return values["reported"]
        noise = streams.yearly_normal(f"reports/{stock}")
        return values["reported"] * np.exp(sd * noise - sd**2 / 2)

    def draw(self, truth: Realisation) -> dict[str, _Reporting]:
        return {
            stock: _Reporting(
                self.share_reported(stock, truth.streams, truth.environment),
                truth.first_simulated([stock]) - truth.streams.timeline.first,
            )
            for stock in truth.stocks
        }

    def blank(self, truth: Realisation, errors: Mapping[str, _Reporting]) -> dict[Cell, Floats]:
        data = {cell: truth.streams.blank() for cell in truth.space.shares}
        years = truth.streams.timeline.history_length
        for cell, shares in truth.space.shares.items():
            if past := truth.stocks[cell[0]].past:
                data[cell][:, :years] = shares[:years].T * past.observations.catch[:, :years]
        return data

    def observe(
        self, data: Mapping[Cell, Floats], errors: Mapping[str, _Reporting], year: TrueYear
    ) -> None:
        for cell, catch in year.catches.items():
            if year.t >= errors[cell[0]].first:
                data[cell][:, year.t] = errors[cell[0]].share[year.t] * catch

    def report(self, data: Mapping[Cell, Floats], request: Request) -> Floats:
        """Quotas stand in for catches not yet reported. Before management, all count as known."""
        catch = np.array(total(data[cell][:, : request.t] for cell in request.cells))
        if late := min(self.lag + request.delay - 1, request.t):
            assumed = request.quotas[:, request.t - late : request.t]
            catch[:, -late:] = np.where(np.isnan(assumed), catch[:, -late:], assumed)
        return catch
