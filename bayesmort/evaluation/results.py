"""The result of a backtest: averages, calibration and paired comparisons."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesmort._checks import one_of, probability, whole_number
from bayesmort.data.years import year_spans
from bayesmort.errors import DataError, SpecificationError
from bayesmort.evaluation.lives import COLUMNS
from bayesmort.evaluation.outside import KEYS
from bayesmort.evaluation.scores import Scores, grouped

_CASE = ["population", "origin"]
#: The correlation between two countries, over the same years, of the difference between two models'
#: scores. `benchmarks.ladder` estimates it.
SHARED_ERA = 0.04


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Held-out scores of several models. `bayesmort.score` describes the columns of scores.

    Attributes:
        fits: One row a fit: its `status` (fitted, resumed or failed), whether it `converged`, the
            sampler's diagnostics, and its error or warnings in `message`.
        standardized: Whether the scores are of age-standardised rates.
        outside: With outside forecasts, a row for each of their targets and each forecast of it.
    """

    fits: pd.DataFrame
    standardized: bool
    _scores: Scores
    #: Population -> its country or region, whose populations are not independent of each other.
    _places: Mapping[str, str]
    #: Population -> its years of passing shocks.
    _shocks: Mapping[str, Sequence[int]] = field(default_factory=dict)
    outside: pd.DataFrame | None = None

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
        return pd.MultiIndex.from_frame(table[["population", "year"]]).isin(pairs)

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
        taken to be correlated by the share of their forecast years that they have in common, and
        two countries by a part of that. With a single case there is no standard error.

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

    def steps(self, *, score: str = "crps", level: float = 0.95) -> pd.DataFrame:
        """Each model against the one before it, as for a `ladder`, on the cases that all finished.

        Returns:
            A row a `step`: its mean `score` and `coverage_90`, and its `change` with an interval
            (`lower`, `upper`), as `compare` gives it. The changes add up to the whole difference.
        """
        shared = replace(self, _scores=self._shared())
        table = shared.summary().rename(columns={"model": "step"})
        if len(table) < 2:
            raise DataError("Steps need two models or more with a finished fit. See `fits`.")
        pairs = [shared.compare(b, a, score=score, level=level) for a, b in pairwise(table["step"])]
        changes = pd.concat(pairs).rename(columns={"model": "step", "difference": "change"})
        columns = ["step", score, "coverage_90", "change", "lower", "upper"]
        return table.merge(changes, how="left", on="step")[columns]

    def against_outside(self, by: str | Sequence[str] = (), *, level: float = 0.95) -> pd.DataFrame:
        """Each outside forecast and each model on the former's targets, by population or origin.

        Life expectancies are scored in years, each `age` apart, and rates as logarithms.

        Returns:
            The number of `targets`; the median's `bias` and `absolute_error`; the `score` of the
            quantiles that the outside forecast gives, which for draws is the CRPS; the `coverage`
            of its widest interval, or for draws of the 90% one; and a model's `difference` in score
            from it, with an interval (`lower`, `upper`) as `compare` gives it.
        """
        if self.outside is None:
            raise DataError("This backtest has no outside forecasts. Give them as `outside`.")
        for key in (keys := self._keys(by)[1:]):
            one_of("column to group by", key, (*_CASE, "cause"))
        table = self.outside.assign(place=self.outside["population"].map(self._places))
        theirs = table["score"].where(table["model"] == table["outside"])
        targets = [table[key] for key in KEYS]
        table["difference"] = table["score"] - theirs.groupby(targets, dropna=False).transform(
            "max"
        )
        table = table.assign(year=table["last"], age=table["age"].where(table["measure"] != "rate"))
        keys, rows = ["outside", "measure", "age", *keys, "model"], []
        for labels, own in table.groupby(keys, dropna=False, sort=False):
            row = dict(zip(keys, labels, strict=True)) | {
                "targets": len(own),
                "bias": own["error"].mean(),
                "absolute_error": own["error"].abs().mean(),
                "score": own["score"].mean(),
                "coverage": own["covered"].mean(),
            }
            ours = row["model"] != row["outside"]
            paired = paired_difference(own, probability("level", level)) if ours else {}
            rows.append(row | {k: paired.get(k, np.nan) for k in ("difference", "lower", "upper")})
        return pd.DataFrame(rows).sort_values(keys[:-1], kind="stable", ignore_index=True)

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


def paired_difference(
    pairs: pd.DataFrame, level: float, shared_era: float = SHARED_ERA
) -> dict[str, float]:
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
    alike = np.where(place[:, None] == place, 1, shared_era)
    correlation = alike * common / np.sqrt(np.outer(end - start, end - start))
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
