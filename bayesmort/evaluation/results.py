"""The result of a backtest: averages, calibration and paired comparisons."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayesmort._checks import one_of, probability, whole_number
from bayesmort.data.years import year_spans
from bayesmort.errors import DataError, SpecificationError
from bayesmort.evaluation.lives import COLUMNS
from bayesmort.evaluation.scores import Scores, grouped

_CASE = ["population", "origin"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Held-out scores of several models. `bayesmort.score` describes the columns of scores.

    Attributes:
        fits: One row a fit: its `status` (fitted, resumed or failed), whether it `converged`, the
            sampler's diagnostics, and its error or warnings in `message`.
        standardized: Whether the scores are of age-standardised rates.
    """

    fits: pd.DataFrame
    standardized: bool
    _scores: Scores
    #: Population -> its country or region, whose populations are not independent of each other.
    _places: Mapping[str, str]
    #: Population -> its years of passing shocks.
    _shocks: Mapping[str, Sequence[int]] = field(default_factory=dict)

    @property
    def shock_years(self) -> tuple[int, ...]:
        """The scored years in which some population had a passing shock, which nobody foresaw."""
        years = self._scores.years
        return tuple(sorted(set(years["year"][self._is_shocked(years)].tolist())))

    def without_shocks(self) -> "Backtest":
        """The same test without each population's shock years."""
        cells, years = (t[~self._is_shocked(t)] for t in (self.cells, self._scores.years))
        if cells.empty:
            raise DataError("Every year that was scored is a shock year. Choose an earlier origin.")
        return replace(self, _scores=Scores(cells, years))

    def _is_shocked(self, table: pd.DataFrame) -> np.ndarray:
        pairs = [(name, year) for name, years in self._shocks.items() for year in years]
        return (
            pd.MultiIndex.from_frame(table[["population", "year"]]).isin(pairs)
            if pairs
            else np.zeros(len(table), bool)
        )

    @property
    def scores(self) -> pd.DataFrame:
        """One row a model, population, origin and horizon."""
        return self.summary(["model", *_CASE, "horizon"])

    @property
    def cells(self) -> pd.DataFrame:
        """One row a model and held-out cell, with the observed and the predicted rate."""
        return self._scores.cells

    def summary(self, by: str | Sequence[str] = "model") -> pd.DataFrame:
        """Mean scores of each model by any of population, origin, horizon, year, age and cause.

        So that models are compared like for like, a mean over populations or origins leaves out
        those at which some model's fit failed, unless that would leave none.
        """
        keys = self._keys(by)
        return (self._scores if set(_CASE) <= set(keys) else self._shared()).summary(keys)

    def pit(self, bins: int = 10, by: str | Sequence[str] = "model") -> pd.DataFrame:
        """Histograms of the probability integral transform: each bin's `share` of the cells.

        A calibrated model's is flat, an overconfident one's U-shaped, and a biased one's sloped.
        """
        keys, edges = self._keys(by), np.linspace(0, 1, whole_number("bins", bins, 2) + 1)
        rows = [
            (*labels, lower, upper, count / len(cells))
            for labels, cells in grouped(self._shared().cells, keys)
            for lower, upper, count in zip(
                edges[:-1], edges[1:], np.histogram(cells["pit"], edges)[0], strict=True
            )
        ]
        return pd.DataFrame(rows, columns=[*keys, "lower", "upper", "share"])

    def compare(
        self,
        model: str,
        baseline: str,
        *,
        score: str = "crps",
        by: str | Sequence[str] = (),
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Compare two models on the cells that both forecast. Below zero, `model` is better.

        The sexes of one country at one origin count as one case. Two origins of a country are
        taken to be correlated by the share of their forecast years that they have in common,
        and countries to be independent. With a single case there is no standard error.

        Args:
            score: "crps", "interval_score", "energy_score", "life_expectancy_crps" or
                "annuity_crps".

        Returns:
            The `ratio` and the `difference` of the mean scores, the difference's
            `standard_error`, interval (`lower`, `upper`) and two-sided `p_value`, the number of
            `cases`, and the share of them that `model` `wins`.
        """
        yearly = [name for name in self._scores.years if name.endswith(("_score", "_crps"))]
        one_of("score", score, ("crps", "interval_score", *yearly))
        for label in (model, baseline):
            one_of("model", label, self.fits["model"].unique())
        keys, level = self._keys(by)[1:], probability("level", level)
        table = self._scores.years.dropna(subset=score) if score in yearly else self.cells
        if not set(keys) <= set(table):
            raise SpecificationError(
                f"The {score.replace('_', ' ')} judges all ages and causes together."
            )
        cell = [name for name in (*_CASE, "horizon", "year", "age", "cause") if name in table]
        ours, theirs = (table.loc[table["model"] == m, [*cell, score]] for m in (model, baseline))
        pairs = ours.merge(theirs, on=cell, suffixes=("", "_baseline"))
        if pairs.empty:
            raise DataError(f"{model} and {baseline} have no finished fit in common. See `fits`.")
        pairs["place"] = pairs["population"].map(self._places)
        pairs["difference"] = pairs[score] - pairs[f"{score}_baseline"]
        rows = [
            {
                **{key: group[key].iloc[0] for key in keys},
                "model": model,
                "baseline": baseline,
                "ratio": group[score].mean() / group[f"{score}_baseline"].mean(),
                **paired_difference(group, level),
            }
            for _, group in grouped(pairs, keys)
        ]
        return pd.DataFrame(rows)

    def _keys(self, by: str | Sequence[str]) -> list[str]:
        return self._scores.keys(["model", *self._scores.keys(by)])

    def _shared(self) -> Scores:
        """The scores of the cases that every model with any score finished."""
        cells, years = self._scores.cells, self._scores.years
        complete = [
            table[table.groupby(_CASE)["model"].transform("nunique") == years["model"].nunique()]
            for table in (cells, years)
        ]
        return self._scores if complete[0].empty else Scores(*complete)

    @property
    def _expectancy(self) -> str:
        """The life expectancy that was scored, such as e65."""
        ages = self._scores.years.filter(["life_expectancy_age"]).stack().dropna().unique()
        return f"e{ages[0]:.0f}" if len(ages) == 1 else "Life expectancy"

    def _as_text(self) -> str:
        table = self.summary()
        table = table.drop(columns=[c for c in table if c in COLUMNS and not c.endswith("crps")])
        return table.to_string(index=False, float_format="{:.3f}".format)

    def __repr__(self) -> str:
        failed = int((self.fits["status"] == "failed").sum())
        doubtful = int((~self.fits["converged"]).sum()) - failed
        table = self._as_text()
        if self.shock_years and not self._is_shocked(self.cells).all():
            others = self.without_shocks()._as_text()
            table += f"\nWithout the shock years {year_spans(self.shock_years)}:\n{others}"
        return (
            f"Backtest: {len(self.fits)} fits, {failed} failed, {doubtful} not converged\n{table}"
        )


def paired_difference(pairs: pd.DataFrame, level: float) -> dict[str, float]:
    """The mean of `difference` over rows with a `place`, `origin` and `year`, with a t interval.

    Cases have variance σ² and correlation matrix R. With M the matrix that subtracts their
    weighted mean, |M d|² / tr(M R M') is unbiased for σ², on Satterthwaite's degrees of freedom.
    """
    from scipy import stats

    cases = (
        pairs.groupby(["place", "origin"])
        .agg(difference=("difference", "mean"), cells=("year", "size"), end=("year", "max"))
        .reset_index()
    )
    place, start, end, differences = (
        cases[name].to_numpy() for name in ("place", "origin", "end", "difference")
    )
    weights = cases["cells"].to_numpy() / len(pairs)
    common = np.maximum(np.minimum.outer(end, end) - np.maximum.outer(start, start), 0)
    correlation = (place[:, None] == place) * common / np.sqrt(np.outer(end - start, end - start))
    mean, error, freedom = weights @ differences, np.nan, np.nan
    if len(cases) > 1:
        centring = np.eye(len(cases)) - weights
        spread = centring @ correlation @ centring.T
        variance = np.sum((differences - mean) ** 2) / np.trace(spread)
        error = np.sqrt(variance * weights @ correlation @ weights)
        freedom = np.trace(spread) ** 2 / np.sum(spread**2)
    margin = error * stats.t.ppf((1 + level) / 2, freedom)
    return {
        "difference": mean,
        "standard_error": error,
        "lower": mean - margin,
        "upper": mean + margin,
        "p_value": 2 * stats.t.sf(abs(mean) / error, freedom) if error > 0 else np.nan,
        "cases": len(cases),
        "wins": float(np.mean(differences < 0)),
    }
