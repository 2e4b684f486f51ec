"""A scheme's deaths against those that its base table expects, and the level that follows.

    force = table's force × (level × exp(slope × decades from the mean age))^fade

The level is the mean over the expected deaths, so the count of all deaths tells of it alone, and
their ages of the slope alone. The fade is 1 until the oldest ages, where it falls to 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmort._checks import one_of
from bayesmort.data.cohorts import middle_ages
from bayesmort.data.exposed import Exposed
from bayesmort.data.mortality import MortalityData
from bayesmort.data.years import year_spans
from bayesmort.errors import DataError
from bayesmort.forecasting.central import Central, grouped

#: No population dies at this multiple of another's rates, so the units are wrong.
WIDEST = 8.0
#: The ages at which a table and a level have factors.
AGES = np.arange(200)
#: A scheme's gap to the table is expected to close by this age, and its slope to stray so far. Both
#: are rounded up from `benchmarks.scheme slopes`. There, gaps by deprivation close and those of
#: counties do not, so the closing is as doubtful as it is large.
CLOSED_BY, SLOPE_SCALE = 100, 0.05
# The ages between which the slope holds, and that by which the gap has faded.
_SLOPED, _FADED = (55, 95), 115
# Enough deaths to show that the units are wrong.
_MANY = 50
_GRID = np.linspace(-1, 1, 2001)


@dataclass(frozen=True, eq=False)
class Experience:
    """Poisson deaths about a level with a gamma prior, which gives Bühlmann's credibility.

    Attributes:
        cells: `actual` and `expected` deaths, with their `year`, `age` and `middle` age. Those from
            records may have a `band` or `group`, and `actual_amount`, `expected_amount` and
            `expected_squares`.
        prior: The expected deaths that the prior is worth.
        by_amounts: Whether the level weights each life by its amount.
        sex: The sex that the experience states.
        left_out: Its years that say nothing of a lasting level.
    """

    cells: pd.DataFrame
    prior: float
    by_amounts: bool
    sex: str | None
    left_out: tuple[int, ...]

    @classmethod
    def of(
        cls,
        data: MortalityData | Exposed,
        central: Central,
        base: np.ndarray,
        year: int,
        scale: float,
        weighting: str | None,
    ) -> Experience:
        """`base` has the table's forces in its `year`. They move as the population's did.

        So a shock that the population's data show is in both the actual and the expected deaths.
        A year of the pandemic that they do not reach cannot be, and is left out.
        """
        counted, trend = isinstance(data, MortalityData), central.trend(year)
        years = data.years if isinstance(data, MortalityData) else np.unique(data.table["year"])
        forces = np.array([base * central.actual(int(t)) / trend for t in years])
        if isinstance(data, MortalityData):
            cells, name, sex = _of_counts(data, central, forces), data.label, data.sex
            odd = data.exceptional_years
        else:
            cells, name, odd = _of_records(data, central, years, forces), data.name, ()
            sex = next(iter(data.table["sex"]), None) or None
        unusual = np.intersect1d(years, [*central.unseen_shocks(), *odd]).astype(int)
        if len(cells) and cells["year"].isin(unusual).all():
            raise DataError(
                f"The experience of {name} has only {year_spans(unusual)}, whose excess deaths "
                "would be taken for its lasting level. Add other years, or fit the population's "
                "data for those years too."
            )
        cells = cells[~cells["year"].isin(unusual)]
        died, total = cells[["actual", "expected"]].sum()
        if not total:
            raise DataError(f"The experience of {name} has no exposure with known deaths.")
        if max(total, died) > _MANY and not 1 / WIDEST < died / total < WIDEST:
            advice = "it counts lives, and its exposure in person-years" if counted else "its dates"
            raise DataError(
                f"The experience of {name} has {died:,.0f} deaths, where {total:,.0f} are "
                f"expected. Check {'that ' * counted}{advice}."
            )
        if weighting == "amounts" and "actual_amount" not in cells:
            raise DataError(f"The experience of {name} has no amounts to weight by.")
        by_amounts = weighting != "lives" and "actual_amount" in cells
        return cls(cells, scale**-2, by_amounts, sex, tuple(unusual.tolist()))

    @property
    def level(self) -> float:
        """Its posterior mean."""
        return float(np.divide(*self._posterior))

    def factors(self, levels: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The factors (age, draw) on the table's force at each of `AGES`."""
        ages, _, expected = self._by_age
        means = np.log(expected @ np.exp(np.outer(self._decades(ages), slopes)) / expected.sum())
        logs = np.log(levels) + np.outer(self._decades(AGES + 0.5), slopes) - means
        return np.exp(logs * np.interp(AGES, [_SLOPED[1], _FADED], [1, 0])[:, None])

    def mean_factors(self) -> np.ndarray:
        """The same (age, 1) at the posterior means."""
        return self.factors(np.array([self.level]), np.array(self._slope[:1]))

    def draws(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Levels and slopes at even quantiles, in random order, so that few still have the means.

        Pairs of draws share them, as they share parameters.
        """
        from scipy.special import gammaincinv, ndtri

        pairs = (count + 1) // 2
        first, second = (((rng.permutation(pairs) + 0.5) / pairs).repeat(2)[:count] for _ in "ls")
        levels, scores = gammaincinv(self._posterior[0], first), ndtri(second)
        # The two are independent, so what the scores share with the levels by chance is taken out.
        design = np.vander(levels, 2)
        scores -= design @ np.linalg.lstsq(design, scores)[0]
        slope, error = self._slope
        return levels * self.level / levels.mean(), slope + error * scores

    def table(self, by: str = "age") -> pd.DataFrame:
        """As `BaseTable.actual_against_expected` gives it."""
        one_of("way to split the experience", by, self.splits)
        cells, (shape, rate) = self.cells, self._posterior
        labels = cells["age"] // 10 * 10 if by == "age" else cells[by]
        sums = cells.filter(regex="^(actual|expected)").groupby(labels, observed=True).sum()
        names = [f"{x}-{x + 9}" if by == "age" else str(x) for x in sums.index]
        sums = pd.DataFrame(np.vstack([sums, sums.sum()]), [*names, "all"], sums.columns)
        table = sums[["actual", "expected"]].rename_axis("ages" if by == "age" else by)
        table["ratio"] = table["actual"] / table["expected"]
        table["error"] = np.sqrt(self._dispersion * table["actual"].clip(1)) / table["expected"]
        if "actual_amount" in sums:
            table["ratio_by_amounts"] = sums["actual_amount"] / sums["expected_amount"]
            spread = self._dispersion * self.level * sums["expected_squares"]
            table["error_by_amounts"] = np.sqrt(spread) / sums["expected_amount"]
        table.attrs = {
            "credibility": 1 - self.prior / rate,
            "level": self.level,
            "level_error": float(np.sqrt(shape) / rate),
            "age": self._mean_age,
            **dict(zip(("slope", "slope_error"), self._slope, strict=True)),
            "weighting": "amounts" if self.by_amounts else "lives",
            "left_out": self.left_out,
        }
        return table

    @property
    def splits(self) -> list[str]:
        """What its deaths can be shown by."""
        return [name for name in ("age", "year", "band", "group") if name in self.cells]

    @cached_property
    def _dispersion(self) -> float:
        """How many times a Poisson's variance the deaths show about a line in age; at least 1."""
        cells = self.cells.groupby(["year", "middle"], as_index=False)[["actual", "expected"]].sum()
        shapes = np.vander(cells["middle"].clip(*_SLOPED), 2) * cells[["expected"]].to_numpy()
        weights = 1 / np.sqrt(cells["expected"].to_numpy() + 1e-9)
        line = np.linalg.lstsq(shapes * weights[:, None], cells["actual"] * weights)[0]
        # Cells of a few deaths say little of the spread, so each counts by its size.
        squares = ((cells["actual"] - shapes @ line) ** 2).sum()
        return max(squares / max(cells["actual"].sum(), 0.5), 1.0)

    @cached_property
    def _by_age(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The middle ages, and as many actual and expected Poisson deaths as would say as much."""
        cells, unit, names = self.cells, self._dispersion, ["actual", "expected"]
        if self.by_amounts:
            unit *= cells["expected_squares"].sum() / cells["expected_amount"].sum()
            names = ["actual_amount", "expected_amount"]
        sums = cells.groupby("middle")[names].sum() / unit
        return sums.index.to_numpy(), sums[names[0]].to_numpy(), sums[names[1]].to_numpy()

    @cached_property
    def _mean_age(self) -> float:
        ages, _, expected = self._by_age
        return float(np.average(ages.clip(*_SLOPED), weights=expected))

    def _decades(self, ages: np.ndarray) -> np.ndarray:
        return (ages.clip(*_SLOPED) - self._mean_age) / 10

    @property
    def _posterior(self) -> np.ndarray:
        return self.prior + np.sum(self._by_age[1:], axis=1)

    @cached_property
    def _slope(self) -> tuple[float, float]:
        """Its posterior mean and standard deviation, from how the deaths fall among the ages."""
        from scipy.special import softmax

        ages, actual, expected = self._by_age
        usual = -np.log(self.level) * 10 / max(CLOSED_BY - self._mean_age, 15)
        logs = np.outer(_GRID, self._decades(ages))
        fit = logs @ actual - actual.sum() * np.log(np.exp(logs) @ expected)
        weights = softmax(fit - 0.5 * (_GRID - usual) ** 2 / (SLOPE_SCALE**2 + usual**2))
        mean = float(weights @ _GRID)
        return mean, float(np.sqrt(weights @ (_GRID - mean) ** 2))


def _of_counts(data: MortalityData, central: Central, forces: np.ndarray) -> pd.DataFrame:
    """The cells of deaths that are counted already. `forces` are by year and single age."""
    if data.ages[0] < central.ages[0] or (data.age_limit or data.ages[-1]) > central.ages[-1] + 1:
        raise DataError(
            f"The experience has ages beyond the forecast's {central.ages[0]} to "
            f"{central.ages[-1]}. Select those, or fit more."
        )
    expected = data.exposure.to_numpy() * [grouped(own, central.ages, data) for own in forces]
    actual = data.deaths.to_numpy().sum(axis=2)
    middles = middle_ages(data) + 0.5
    year, age = known = np.nonzero(np.isfinite(actual * expected) & (expected > 0))
    labels = {"year": data.years[year], "age": data.ages[age], "middle": middles[age]}
    return pd.DataFrame(labels | {"actual": actual[known], "expected": expected[known]})


def _of_records(
    data: Exposed, central: Central, years: np.ndarray, forces: np.ndarray
) -> pd.DataFrame:
    """The cells of deaths from records, at the ages that the forecast has."""
    table = data.table[data.table["age"].isin(central.ages)]
    force = forces[years.searchsorted(table["year"]), table["age"] - central.ages[0]]
    table = table.rename(
        columns=lambda x: x.replace("deaths", "actual").replace("exposure", "expected")
    )
    actual, expected = table.filter(like="actual"), table.filter(like="expected")
    labels = table.filter(["year", "age", "band", "group"]).assign(middle=table["age"] + 0.5)
    return pd.concat([labels, actual, expected.mul(force, axis=0)], axis=1)
