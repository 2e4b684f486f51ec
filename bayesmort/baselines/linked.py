"""What the baselines with a link and clipped cohorts share."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bayesmort._checks import one_of, whole_number
from bayesmort.baselines.age_model import AgeBaseline, topped_up
from bayesmort.baselines.gapc import Counts, Link
from bayesmort.data.cohorts import unclipped
from bayesmort.data.mortality import MortalityData
from bayesmort.errors import DataError
from bayesmort.fitting.likelihoods import ordinary_cells
from bayesmort.fitting.odds import central_log_rates, refuse_no_survivors


@dataclass(frozen=True)
class LinkedBaseline(AgeBaseline):
    """A predictor η for each cause, fitted by maximum likelihood.

    Attributes:
        link: With "log", η is the log rate and deaths are Poisson. With "logit" it is the logit of
            q, and deaths are binomial on the initial exposure, E + D / 2.
        clip: How many of the first and of the last cohorts are given no weight.
    """

    link: Link = field(default="log", kw_only=True)
    clip: int = field(default=0, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("link", self.link, ("log", "logit"))
        whole_number("clip", self.clip)

    @property
    def of_odds(self) -> bool:
        return self.link == "logit"

    def _counts(self, data: MortalityData) -> list[Counts]:
        """Each cause's, in the cells that are fitted."""
        kept = unclipped(data, self.clip)
        if min(kept.sum(axis=0).min() - 2, kept.sum(axis=1).min()) < 1:
            raise DataError(
                f"Without the {self.clip} first and last cohorts, some age or year has too few "
                "cells to fit. Lower clip, or use more ages and years."
            )
        used = ordinary_cells(data) & kept[..., None]
        if self.link == "logit":
            refuse_no_survivors((data.deaths >= 2 * data.exposure) & used)
        deaths, exposure = data.deaths.to_numpy(), data.exposure.to_numpy()
        return [
            Counts(np.where(own, deaths[..., c], 0), np.where(own, exposure, 0), self.link)
            for c, own in enumerate(np.moveaxis(used, -1, 0))
        ]

    def _from_link(self, eta: np.ndarray) -> np.ndarray:
        """Log rates."""
        return eta if self.link == "log" else central_log_rates(eta[..., None])[..., 0]


def estimable(counts: Counts, coding: np.ndarray) -> tuple[Counts, np.ndarray]:
    """The counts of the years that have any, and which those are.

    An age or a year with next to no deaths is topped up. `coding` is each year's classification.
    """
    years = counts.exposure.sum(axis=1) > 0
    exposure = counts.exposure[years]
    deaths = topped_up(counts.deaths[years], exposure, coding[years])
    lacking = np.maximum(0.5 - deaths.sum(axis=1, keepdims=True), 0)
    shares = deaths.sum(axis=0) * (exposure > 0)
    deaths += lacking * shares / shares.sum(axis=1, keepdims=True)
    return Counts(_possible(deaths, exposure, counts.link), exposure, counts.link), years


def without_zeros(counts: Counts) -> Counts:
    """With a tenth of a death for each zero, which can let the likelihood rise without end."""
    deaths = np.maximum(counts.deaths, 0.1 * (counts.exposure > 0))
    return counts._replace(deaths=_possible(deaths, counts.exposure, counts.link))


def goodness(counts: Sequence[Counts], eta: np.ndarray) -> dict[str, float]:
    """The attributes of a fit whose predictor is `eta` (year, age, cause)."""
    pairs = list(zip(counts, np.moveaxis(eta, -1, 0), strict=True))
    return {
        "log_likelihood": sum(own.log_likelihood(x) for own, x in pairs),
        "deviance": sum(own.deviance(x) for own, x in pairs),
        "cells": sum(int(np.count_nonzero(own.exposure)) for own in counts),
    }


def _possible(deaths: np.ndarray, exposure: np.ndarray, link: Link) -> np.ndarray:
    """What was added must leave some survivors."""
    return np.where((deaths >= 2 * exposure) & (link == "logit"), exposure, deaths)
