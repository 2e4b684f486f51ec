"""Trends that populations share: the second level of Arnold and Glushko's (2021) analysis."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort.cointegration.analysis import Analysis, analyze
from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import SeriesData, Table
from bayesmort.data.trends import Trend
from bayesmort.errors import DataError


@dataclass(frozen=True, eq=False, repr=False)
class CommonTrends:
    """A two-level analysis.

    Attributes:
        populations: Each population's own analysis.
        components: The first principal component of each one's common factors (year, population),
            over its own years, with signs aligned.
        variance_shares: The share of the factors' variance that each component explains.
        analysis: That of the components over their common years.
    """

    populations: Mapping[str, Analysis]
    components: pd.DataFrame
    variance_shares: pd.Series
    analysis: Analysis

    def __repr__(self) -> str:
        shares = ", ".join(f"{name} {share:.0%}" for name, share in self.variance_shares.items())
        return f"CommonTrends: first components explain {shares}\n{self.analysis!r}"


def common_trends(
    populations: Mapping[str, Analysis | MortalityData | SeriesData | Table],
    *,
    var_order: int | None = None,
    trend: Trend | None = None,
    level: float = 0.05,
    bootstrap: int = 0,
    seed: int | None = None,
) -> CommonTrends:
    """Condense each population's common factors to one series, and test those for cointegration.

    Args:
        populations: By name, data to run `analyze` on, or an analysis made with other choices.
        var_order, trend: For the model of the populations' factors. By default, tests choose them.
        level, bootstrap, seed: As in `analyze`, for every analysis that is run here.
    """
    if not isinstance(populations, Mapping) or len(populations) < 2:
        raise DataError("Common trends need at least two populations, as a mapping by name.")
    analyses, firsts, shares = {}, {}, {}
    for name, data in populations.items():
        try:
            if not isinstance(data, Analysis):
                data = analyze(data, level=level, bootstrap=bootstrap, seed=seed)
        except DataError as error:
            raise DataError(f"{name}: {error}") from error
        if data.factors is None:
            raise DataError(
                f"{name} has no stochastic trend to compare: its model is a VAR in levels. Leave "
                "it out, or fix its rank and its stationary series."
            )
        analyses[name] = data
        firsts[name] = data.factors["component"].sel(number=1).to_series()
        shares[name] = float(data.factors["variance_share"].sel(number=1))

    components = pd.DataFrame(firsts).sort_index()
    shared = components.dropna()
    if len(shared) < 3:
        spans = "; ".join(f"{k} {v.index[0]}-{v.index[-1]}" for k, v in firsts.items())
        raise DataError(f"The populations have too few years in common: {spans}.")
    leading = np.linalg.eigh(shared.corr())[1][:, -1]
    components *= np.where(leading * leading.sum() < 0, -1, 1)
    common = components.loc[shared.index[0] : shared.index[-1]]
    try:
        second = analyze(
            SeriesData(common, name="Across populations"),
            var_order=var_order,
            trend=trend,
            stationary=(),
            level=level,
            bootstrap=bootstrap,
            seed=seed,
        )
    except DataError as error:
        raise DataError(f"Across populations, over their common years: {error}") from error
    return CommonTrends(analyses, components, pd.Series(shares, name="variance_share"), second)
