"""What the command found: in each population, and across them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import qr

from bayesmort.cointegration import Analysis, CommonTrends, RankTests, common_factors
from bayesmort.data.series import SeriesData
from bayesmort.posterior.fit import Fit


@dataclass(frozen=True, eq=False)
class Posterior:
    """The classical choice of order and trend, fitted as a Bayesian VECM.

    Attributes:
        inferred: The fit that infers the rank.
        sensitivity: Its rank probabilities under its own prior, then under two others.
        at_rank: A fit at the classical rank, if that leaves both a relation and a common trend.
    """

    inferred: Fit
    sensitivity: pd.DataFrame
    at_rank: Fit | None


@dataclass(frozen=True, eq=False)
class Result:
    """One analysis, with its second opinions.

    Attributes:
        unit: What the series measure, for an axis.
        notes: What was assumed in reading the data.
        check: The rank tests again by bootstrap, if the analysis took them as asymptotic.
    """

    analysis: Analysis
    unit: str = ""
    notes: Sequence[str] = ()
    check: RankTests | None = None
    posterior: Posterior | None = None

    @property
    def integrated(self) -> list[str]:
        """The series that entered the rank tests."""
        analysis = self.analysis
        return [name for name in analysis.series.causes if name not in analysis.stationary]

    @property
    def tested(self) -> SeriesData:
        """The values of the series that entered the rank tests."""
        return self.analysis.series.select(causes=self.integrated)

    @property
    def pivots(self) -> list[str]:
        """A series to normalise each relation on: those that weigh most, for their yearly noise."""
        estimates = self.analysis.estimates
        weights = estimates["relation"].to_numpy().T * np.sqrt(np.diag(estimates["covariance"]))
        order = qr(np.linalg.qr(weights.T).Q.T, pivoting=True)[-1]
        return [self.analysis.series.causes[i] for i in sorted(order[: self.analysis.rank])]

    @cached_property
    def decomposition(self) -> xr.Dataset | None:
        """The analysis's factors, with the relations normalised on the `pivots`."""
        analysis = self.analysis
        if analysis.model != "VECM":
            return analysis.factors
        choices = (analysis.rank, analysis.var_order, analysis.trend)
        return common_factors(self.tested, *choices, icd="dummies", normalize=self.pivots)


@dataclass(frozen=True, eq=False)
class Results:
    """Everything to report, by label.

    Attributes:
        levels: Each population's result, and then that of each comparison across populations.
        comparisons: The common trends that each comparison tested.
    """

    levels: Mapping[str, Result]
    comparisons: Mapping[str, CommonTrends]
    converged: bool

    @property
    def populations(self) -> dict[str, Result]:
        """The results of the populations alone."""
        return {label: x for label, x in self.levels.items() if label not in self.comparisons}
