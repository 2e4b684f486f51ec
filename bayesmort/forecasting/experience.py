"""A scheme's deaths against those that its base table expects, and the level that follows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort.data.mortality import MortalityData
from bayesmort.data.years import year_spans
from bayesmort.errors import DataError
from bayesmort.forecasting.central import Central, grouped

#: No population dies at this multiple of another's rates, so the units are wrong.
WIDEST = 8.0
# Enough deaths to show that.
_MANY = 50


@dataclass(frozen=True, eq=False)
class Experience:
    """Poisson deaths about a level with a gamma prior, which gives Bühlmann's credibility.

    Attributes:
        cells: `actual` and `expected` deaths, with their `age`.
        dispersion: How many times a Poisson's variance they show about one level, and at least 1.
        prior: The expected deaths that the prior is worth.
        sex: That which the experience states.
        left_out: Its years that say nothing of a lasting level.
    """

    cells: pd.DataFrame
    dispersion: float
    prior: float
    sex: str | None
    left_out: tuple[int, ...]

    @classmethod
    def of(
        cls, data: MortalityData, central: Central, base: np.ndarray, year: int, scale: float
    ) -> Experience:
        """`base` has the table's forces in its `year`. They move as the population's did.

        So a shock that the population's data show is in both the actual and the expected deaths.
        A year of the pandemic that they do not reach cannot be, and is left out.
        """
        if (
            data.ages[0] < central.ages[0]
            or (data.age_limit or data.ages[-1]) > central.ages[-1] + 1
        ):
            raise DataError(
                f"The experience has ages beyond the forecast's {central.ages[0]} to "
                f"{central.ages[-1]}. Select those, or fit more."
            )
        trend = central.trend(year)
        moved = [central.actual(int(t)) / trend for t in data.years]
        expected = data.exposure.to_numpy() * [grouped(base * x, central.ages, data) for x in moved]
        actual = data.deaths.to_numpy().sum(axis=2)
        known = np.isfinite(actual * expected) & (expected > 0)
        unusual = np.isin(data.years, [*central.unseen_shocks(), *data.exceptional_years])
        if known.any() and not known[~unusual].any():
            raise DataError(
                f"The experience of {data.label} has only {year_spans(data.years[unusual])}, whose "
                "excess deaths would be taken for its lasting level. Add other years, or fit the "
                "population's data for those years too."
            )
        known[unusual] = False
        ages = np.broadcast_to(data.ages, known.shape)
        cells = pd.DataFrame(
            {"age": ages[known], "actual": actual[known], "expected": expected[known]}
        )
        if not (total := cells["expected"].sum()):
            raise DataError(f"The experience of {data.label} has no exposure with known deaths.")
        if (
            max(total, died := cells["actual"].sum()) > _MANY
            and not 1 / WIDEST < died / total < WIDEST
        ):
            raise DataError(
                f"The experience of {data.label} has {died:,.0f} deaths, where {total:,.0f} are "
                "expected. Check that it counts lives, and its exposure in person-years."
            )
        # Cells of a few deaths say little of the spread, so each counts by its size.
        ratio = max(cells["actual"].sum(), 0.5) / total
        squares = ((cells["actual"] - ratio * cells["expected"]) ** 2).sum()
        left_out = tuple(data.years[unusual].tolist())
        return cls(cells, max(squares / (ratio * total), 1.0), scale**-2, data.sex, left_out)

    @property
    def level(self) -> float:
        """Its posterior mean."""
        return float(np.divide(*self._posterior))

    def levels(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Its quantiles at even steps, in random order, so that few draws still have its mean.

        Pairs of draws share one, as they share parameters.
        """
        from scipy.special import gammaincinv

        pairs = (count + 1) // 2
        spread = gammaincinv(self._posterior[0], (rng.permutation(pairs) + 0.5) / pairs)
        levels = spread.repeat(2)[:count]
        return levels * self.level / levels.mean()

    def table(self) -> pd.DataFrame:
        """As `BaseTable.actual_against_expected` gives it."""
        table = self.cells.groupby(self.cells["age"] // 10 * 10)[["actual", "expected"]].sum()
        table.index = pd.Index([f"{age}-{age + 9}" for age in table.index], name="ages")
        table.loc["all"] = table.sum()
        table["ratio"] = table["actual"] / table["expected"]
        table["error"] = np.sqrt(self.dispersion * table["actual"].clip(1)) / table["expected"]
        shape, rate = self._posterior
        table.attrs = {"credibility": 1 - self.prior / rate, "level": self.level}
        table.attrs["level_error"] = float(np.sqrt(shape) / rate)
        table.attrs["left_out"] = self.left_out
        return table

    @property
    def _posterior(self) -> np.ndarray:
        return self.prior + self.cells[["actual", "expected"]].sum().to_numpy() / self.dispersion
