"""An ARIMA model of each series."""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Literal

import numpy as np
import xarray as xr

from bayesmort._checks import one_of, whole_number
from bayesmort.baselines.arma_search import ArmaProblem, Candidate, Shape
from bayesmort.baselines.bootstrap import resampled_rows
from bayesmort.baselines.paths import gaussian, residual_correlation
from bayesmort.baselines.series_model import SeriesModel
from bayesmort.cointegration.coding import coded_series, spliced
from bayesmort.cointegration.design import time_terms
from bayesmort.data.breaks import classification_index
from bayesmort.data.series import SeriesData, check_length, check_variation
from bayesmort.errors import ConvergenceWarning, DataError, SpecificationError

_TERMS = {"none": (), "constant": ("constant",), "trend": ("constant", "trend")}
_SEARCHES = ("aicc", "pandit-wu")
# The years that a bootstrap's sample runs before the data's first, to forget its start.
_BURN_IN = 50


@dataclass(frozen=True)
class ARIMA(SeriesModel):
    """An ARIMA model of each series on its own, by exact maximum likelihood.

        Δᵈy_t = constant + trend · t + u_t,   u_t = Σ_i ar_i u_{t-i} + ε_t + Σ_j ma_j ε_{t-j}

    In simulated paths the ε of different series are correlated as their residuals are.

    Attributes:
        order: A fixed (p, d, q), or the search that chooses p and q for first differences: "aicc",
            or "pandit-wu" for the F procedure of Gaille and Sherris (2013).
        trend: "constant", a drift; "trend", a drift that changes linearly, as in that paper; or
            "none". A search drops the terms that a series does not support.
        icd: "dummies" gives each ICD change a free shift in level, "ratios" applies comparability
            ratios, and "none" ignores the changes.
    """

    name: ClassVar[str] = "arima"
    order: Literal["aicc", "pandit-wu"] | tuple[int, int, int] = "aicc"
    trend: Literal["none", "constant", "trend"] = "constant"

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("trend", self.trend, _TERMS)
        if isinstance(self.order, str):
            one_of("order", self.order, _SEARCHES)
            return
        if not isinstance(self.order, tuple | list) or len(self.order) != 3:
            raise SpecificationError(
                f"order must be 'aicc', 'pandit-wu' or (p, d, q), not {self.order!r}."
            )
        object.__setattr__(self, "order", tuple(whole_number("An order", k) for k in self.order))

    def _estimate(self, series: SeriesData) -> xr.Dataset:
        """The parameters. Coefficients beyond a series' own order are 0, with no standard error."""
        p, _, q = (1, 1, 0) if isinstance(self.order, str) else self.order
        shape = Shape(p, q, len(_TERMS[self.trend]))
        check_length(series.years, sum(shape) + self._differences + 3, "this ARIMA model")
        check_variation(series)
        series = spliced(coded_series(series, self.icd))
        problems = [self._problem(series, name, shape) for name in series.causes]
        searches = {"aicc": ArmaProblem.by_aicc, "pandit-wu": ArmaProblem.by_pandit_wu}
        search = searches.get(str(self.order), lambda problem: problem.fit(shape))
        return self._joined(series, problems, [*map(search, problems)])

    def _replicate(
        self, series: SeriesData, like: xr.Dataset, rng: np.random.Generator
    ) -> xr.Dataset:
        series = spliced(coded_series(series, self.icd))
        terms = np.count_nonzero(like.get("deterministic", np.zeros((len(series.causes), 0))), 1)
        shapes = [*map(Shape, like["ar_order"].data, like["ma_order"].data, terms)]
        problems = [*map(partial(self._problem, series), series.causes, shapes)]
        fits = [*map(ArmaProblem.fit, problems, shapes)]
        residuals = np.transpose([*map(ArmaProblem.residuals, problems, fits)])
        scale = np.sqrt([fit.variance for fit in fits])
        shocks = resampled_rows(residuals, scale, _BURN_IN + len(residuals), rng)
        samples = map(ArmaProblem.sample, problems, fits, shocks.T)
        return self._joined(series, problems, [*map(ArmaProblem.fit, samples, shapes)])

    @property
    def _differences(self) -> int:
        return 1 if isinstance(self.order, str) else self.order[1]

    def _joined(
        self, series: SeriesData, problems: list[ArmaProblem], fits: list[Candidate]
    ) -> xr.Dataset:
        d, values = self._differences, series.ordinary_values().T
        parts = [
            _labelled(problem, fit, own, d).expand_dims(cause=[name])
            for problem, fit, own, name in zip(problems, fits, values, series.causes, strict=True)
        ]
        padding = {name: np.nan if str(name).endswith("_se") else 0 for name in parts[0].variables}
        joined = xr.concat(
            parts, "cause", data_vars="all", coords="all", join="outer", fill_value=padding
        )
        scale = np.sqrt(joined["variance"].to_numpy())
        covariance = residual_correlation(joined["residual"].to_numpy().T) * np.outer(scale, scale)
        failed = joined["cause"].to_numpy()[~joined["converged"].to_numpy()]
        if failed.size:
            warnings.warn(
                f"The ARIMA likelihood of {', '.join(failed)} did not reach a maximum. "
                "Use a lower order, or order='aicc'.",
                ConvergenceWarning,
                stacklevel=4,
            )
        estimates = (
            joined.drop_vars(["variance", "residual", "converged", "log_likelihood"])
            .assign(covariance=(("cause", "other_cause"), covariance))
            .set_coords(["end_state", "end_covariance", "end_level", "years_since"])
            .assign_coords(other_cause=series.causes)
            .assign_attrs(
                differences=d,
                years=series.years.size,
                log_likelihood=float(joined["log_likelihood"].sum()),
                converged=int(not failed.size),
            )
        )
        return estimates.drop_dims([dim for dim, size in estimates.sizes.items() if size == 0])

    def _simulate(
        self, estimates: xr.Dataset, horizon: int, draws: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Paths (draw, year, series) of the years after the data, on the latest coding."""
        arrays = {name: variable.to_numpy() for name, variable in estimates.variables.items()}
        n, size = arrays["end_state"].shape
        ar, ma = np.zeros((2, n, size + 1))
        ma[:, 0] = 1
        if "lag" in arrays:
            lags = arrays["lag"].size
            ar[:, :lags], ma[:, 1 : lags + 1] = arrays["ar"], arrays["ma"]
        longest = int(arrays["years_since"].max())
        time = estimates.attrs["years"] + np.arange(1 - longest, horizon + 1)
        paths = gaussian(arrays["covariance"], (time.size, draws), rng)
        for c in range(n):
            state = np.zeros((draws, size + 1))
            state[:, :-1] = arrays["end_state"][c] + gaussian(
                arrays["end_covariance"][c], (draws,), rng
            )
            start = longest - arrays["years_since"][c]
            path = paths[start:, :, c]
            for shock in path:
                shifted = np.hstack([state[:, 1:], np.zeros((draws, 1))])
                state = shifted + state[:, :1] * ar[c] + shock[:, None] * ma[c]
                shock[:] = state[:, 0]
            if "term" in arrays:
                path += (
                    time_terms(list(arrays["term"]), time[start:])
                    @ arrays["deterministic"][c, :, None]
                )
            for k in reversed(range(estimates.attrs["differences"])):
                path[:] = arrays["end_level"][c, k] + path.cumsum(axis=0)
        return paths[longest:].swapaxes(0, 1)

    def _problem(self, series: SeriesData, name: str, shape: Shape) -> ArmaProblem:
        values, d = series.ordinary_values()[:, series.causes.index(name)], self._differences
        coding = classification_index(series.years, series.breaks[name])
        # A free shift in level is the same as not knowing the difference across it.
        changes = np.r_[np.full(d, np.nan), np.diff(values, d)]
        changes[d:][coding[d:] != coding[: coding.size - d]] = np.nan
        earlier = np.unique(coding[np.isfinite(values)])[: -1 if d == 0 else 0]
        time = np.arange(1, values.size + 1)
        problem = ArmaProblem(
            changes / _unit(values),
            time_terms(_TERMS[self.trend], time / time.size),
            (coding[:, None] == earlier).astype(float),
        )
        if not problem.supports(shape):
            raise DataError(
                f"Too few years: breaks and gaps leave {name!r} with {problem.count} observations "
                "for its ARIMA model. Use more years, or a smaller model."
            )
        return problem


def _unit(values: np.ndarray) -> float:
    return float(np.nanstd(np.diff(values)))


def _labelled(problem: ArmaProblem, fit: Candidate, values: np.ndarray, d: int) -> xr.Dataset:
    """One series' estimates in its own units, and its state in the last year that it is known."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # An estimate on a boundary has no standard error.
        model = problem.model(fit.shape, concentrate_scale=False)
        result = model.filter(np.r_[fit.params, fit.variance], cov_type="oim")
        errors = result.bse[:-1]
    (p, q, terms), unit = fit.shape, _unit(values)
    first, lags = fit.params.size - p - q, max(p, q)
    term_units = unit / values.size ** np.arange(terms)
    known = np.lib.stride_tricks.sliding_window_view(np.isfinite(values), max(d, 1)).all(axis=1)
    end = np.flatnonzero(known)[-1] + max(d, 1) - 1
    variables: dict[str, object] = {"ar_order": p, "ma_order": q}
    for suffix, params, fill in (("", fit.params, 0), ("_se", errors, np.nan)):
        for name, part in (("ar", params[first : first + p]), ("ma", params[first + p :])):
            variables[name + suffix] = ("lag", np.r_[part, np.full(lags - part.size, fill)])
        variables[f"deterministic{suffix}"] = ("term", params[:terms] * term_units)
    states = np.arange(model.k_states)
    return xr.Dataset(
        {
            **variables,
            "variance": fit.variance * unit**2,
            "log_likelihood": fit.log_likelihood - problem.count * np.log(unit),
            "converged": fit.converged,
            "residual": ("residual_year", result.forecasts_error[0]),
            "end_state": ("state", result.filtered_state[:, end] * unit),
            "end_covariance": (
                ("state", "other_state"),
                result.filtered_state_cov[..., end] * unit**2,
            ),
            "end_level": (
                "difference",
                np.array([np.diff(values[: end + 1], k)[-1] for k in range(d)]),
            ),
            "years_since": values.size - 1 - end,
        },
        coords={
            "lag": np.arange(1, lags + 1),
            "term": np.array(_TERMS["trend"][:terms], dtype=str),
            "state": states,
            "other_state": states,
        },
    )
