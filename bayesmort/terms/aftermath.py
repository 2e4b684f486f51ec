"""The years after a passing shock, in which the frail who died early are missing.

    A_tx = ρ^(k - 1) (-η Σ_s E_sx + σ Σ_(j ≤ k) z_jx),   in the k-th year after a run of shock years

The first part is that deficit. The second is all else that may linger or rebound, so a surprise in
these years is not wholly taken for the trend. z is standard normal and smooth over ages, and σ is a
share of the shock's rough size.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmort.data.pandemic import episodes
from bayesmort.inference.priors import Prior

#: η, and σ's share. `benchmarks/pandemic_constants.py` estimates them from 2023 and 2024. The share
#: is from the top of its interval, as a wider aftermath costs less than a false trend.
AFTERMATH_PRIORS = {
    "aftermath_deficit": Prior(0.05, "non-negative", "guess"),
    "aftermath_scale": Prior(0.35, "non-negative", "guess"),
}
#: ρ. Two years cannot tell it, so it is the pace that the Dutch projection of 2024 assumes.
KEPT = 0.75
#: The years that have a z. A later one would add less than a twentieth of the first's variance.
YEARS = 6


@dataclass(frozen=True, eq=False)
class Aftermath:
    """The aftermath of each run of `shock_years`, with η as `deficit` and σ's share as `scale`."""

    shock_years: Sequence[int]
    deficit: float = 0.0
    scale: float = 0.0

    @classmethod
    def of(cls, shock_years: Sequence[int], prior: Callable[[str], Any]) -> "Aftermath":
        return cls(shock_years, *map(prior, AFTERMATH_PRIORS))

    @property
    def years(self) -> np.ndarray:
        """The years after a shock that have a z, up to any next shock."""
        later = {year + k for year in self.shock_years for k in range(1, YEARS + 1) if self.scale}
        return np.array(sorted(later - {*self.shock_years}), int)

    def sizes(self, years: np.ndarray) -> np.ndarray:
        """The standard deviation of what is new in each of `years`, over the shock's rough size."""
        since = np.subtract.outer(years, np.array(self.shock_years, float))
        nearest = np.where(since > 0, since, np.inf).min(axis=1, initial=np.inf)
        return self.scale * np.isin(years, self.years) * KEPT ** (nearest - 1)

    def deficits(self, years: np.ndarray) -> np.ndarray:
        """The negative weight (shock year, year) of each shock year's excess in later years."""
        firsts = [run[-1] + 1 for run in episodes(self.shock_years) for _ in run]
        return -self.deficit * left_of(firsts, years)


def left_of(starts: Sequence[int] | np.ndarray, years: np.ndarray) -> np.ndarray:
    """The share (start, year) that is left of something that began in each year of `starts`."""
    since = years - np.array(starts, int)[:, None]
    return (since >= 0) * KEPT ** np.maximum(since, 0)
