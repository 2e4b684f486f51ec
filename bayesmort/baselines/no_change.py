"""The papers' no-change forecast, with intervals."""

from dataclasses import dataclass
from typing import ClassVar

import xarray as xr

from bayesmort.baselines.random_walk import RandomWalk, estimate_random_walk
from bayesmort.cointegration.coding import coded_series
from bayesmort.data.series import SeriesData, check_length, check_variation


@dataclass(frozen=True)
class NoChange(RandomWalk):
    """Each series stays at its last ordinary value, in the median.

        y_t = y_{t-1} + ε_t,   ε_t ~ N(0, Σ)

    Σ is the mean square of past steps about zero, so a trend that is ignored widens the intervals.

    Attributes:
        icd: "dummies" leaves out the step across each ICD change, "ratios" applies comparability
            ratios, and "none" ignores the changes.
    """

    name: ClassVar[str] = "no-change"

    def _estimate(self, series: SeriesData) -> xr.Dataset:
        """The covariance of the steps, and the last values."""
        check_length(series.years, 4, "the no-change model")
        check_variation(series)
        return estimate_random_walk(coded_series(series, self.icd), drift=False)
