"""The multinomial logit of causes of death, by maximum likelihood."""

from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import gammaln, xlogy

from bayesmort._checks import one_of
from bayesmort.baselines.age_model import AgeBaseline, ClassicalAgeFit, topped_up
from bayesmort.baselines.paths import gaussian
from bayesmort.data.breaks import break_years, classification_index
from bayesmort.data.mortality import MortalityData
from bayesmort.fitting.likelihoods import ordinary_cells
from bayesmort.fitting.odds import central_log_rates, refuse_no_survivors
from bayesmort.forecasting.simulation import Paths

_TERMS = {"linear": ("intercept", "slope"), "quadratic": ("intercept", "slope", "curvature")}
_MAX_ITERATIONS = 200


@dataclass(frozen=True)
class CauseLogit(AgeBaseline):
    """Alai, Gaille and Sherris's multinomial logit, with survival as the reference outcome.

        (D_1 … D_n, survivors) ~ Multinomial(exposure + deaths / 2; q_1 … q_n, p)
        log(q_c / p) = intercept_xc + slope_xc t [+ curvature_xc t²] [+ δ_xc^(i) f_i(t)]

    t counts years from the last. The model has no randomness over time, so its paths differ
    only by the sampling error of the coefficients, and its intervals are narrow.

    Attributes:
        time: "linear" or "quadratic".
        icd: "ratios" applies comparability ratios, as the paper does. "dummies" estimates δ, and
            "none" ignores the changes.
        jump_off: Whether forecasts start from the "fitted" or the last "observed" rates.
    """

    name: ClassVar[str] = "cause-logit-ml"
    time: Literal["linear", "quadratic"] = "linear"

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("time", self.time, _TERMS)

    def _powers(self, time: np.ndarray) -> np.ndarray:
        return np.vander(time.astype(float), len(_TERMS[self.time]), increasing=True)

    @property
    def of_odds(self) -> bool:
        return True

    def _estimate(self, data: MortalityData) -> xr.Dataset:
        terms, ordinary = _TERMS[self.time], ordinary_cells(data)
        starts = np.array([data.years[0], *break_years(data.breaks)])
        survivors = data.exposure - data.deaths.sum("cause") / 2
        refuse_no_survivors((survivors <= 0) & ordinary.any(axis=2))
        deaths = np.where(ordinary, data.deaths, 0)
        exposure = np.where(ordinary, data.exposure.to_numpy()[..., None], 0)
        alive = np.where(ordinary.any(axis=2), survivors, 0)
        codings = np.stack([classification_index(data.years, b) for b in data.breaks.values()])
        counts = np.stack(
            [topped_up(deaths[..., c], exposure[..., c], row) for c, row in enumerate(codings)], -1
        )
        powers = self._powers(data.years - data.years[-1])
        ages = [
            _fit_age(counts[:, x], alive[:, x], ordinary[:, x], powers, codings)
            for x in range(data.ages.size)
        ]
        # Each cause numbers its own classifications, and the estimates share one axis.
        own = codings[:, starts - data.years[0]]
        variables = {}
        for suffix, part in (("", "coefficients"), ("_se", "errors")):
            values = np.stack([getattr(age, part) for age in ages])
            for k, term in enumerate(terms):
                variables[term + suffix] = xr.Variable(("age", "cause"), values[..., k])
            delta = np.take_along_axis(values[..., len(terms) :], own[None], axis=2)
            variables[f"delta{suffix}"] = xr.Variable(
                ("classification", "age", "cause"), np.moveaxis(delta, 2, 0)
            )
        covariance = np.stack([age.covariance for age in ages])
        estimates = xr.Dataset(
            variables,
            coords={
                "age": data.ages,
                "cause": data.causes,
                "classification": starts,
                "covariance": (("age", "coefficient", "other_coefficient"), covariance),
            },
            attrs={
                "parameter_count": sum(age.parameters for age in ages),
                "converged": int(all(age.converged for age in ages)),
            },
        )
        odds = np.exp(self._log_odds(estimates, data)) * ordinary
        estimates.attrs.update(_multinomial_fit(deaths, alive, odds))
        return estimates

    def _coefficients(self, estimates: xr.Dataset) -> np.ndarray:
        """(age, cause, term)."""
        return np.stack([estimates[term].to_numpy() for term in _TERMS[self.time]], axis=-1)

    def _log_odds(self, estimates: xr.Dataset, data: MortalityData) -> np.ndarray:
        trend = self._coefficients(estimates) @ self._powers(data.years - data.years[-1]).T
        coding = classification_index(data.years, break_years(data.breaks))
        return np.moveaxis(trend, -1, 0) + estimates["delta"].to_numpy()[coding]

    def _log_rates(self, estimates: xr.Dataset, data: MortalityData) -> np.ndarray:
        return central_log_rates(self._log_odds(estimates, data))

    def _paths(self, fit: ClassicalAgeFit, data: MortalityData, horizon: int) -> Paths:
        mean, powers = self._coefficients(fit.estimates), self._powers(np.arange(1, horizon + 1))

        def paths(sets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            coefficients = np.tile(mean, (sets.size, 1, 1, 1))
            if not self.bootstrap:  # Its replicates have the sampling error already.
                errors = [gaussian(x, sets.shape, rng) for x in fit.estimates["covariance"].values]
                coefficients += np.stack(errors, axis=1).reshape(coefficients.shape)
            return central_log_rates(np.einsum("dxck,tk->dtxc", coefficients, powers))

        return paths


class _AgeEstimates(NamedTuple):
    """Arrays (cause, terms then classifications), and the covariance of the terms alone."""

    coefficients: np.ndarray
    errors: np.ndarray
    covariance: np.ndarray
    parameters: int
    converged: bool


def _fit_age(
    deaths: np.ndarray,
    alive: np.ndarray,
    known: np.ndarray,
    powers: np.ndarray,
    codings: np.ndarray,
) -> _AgeEstimates:
    """Newton's method on one age's deaths (year, cause). Ages share no parameter.

    A year that lacks a cause counts through the other outcomes, whose odds do not depend on it.
    """
    causes, terms = len(codings), powers.shape[1]
    dummies = codings.T[..., None] == np.arange(codings.max() + 1)
    free = (dummies & known[..., None]).any(axis=0)
    free[np.arange(causes), free.shape[1] - 1 - free[:, ::-1].argmax(axis=1)] = False
    free = np.hstack([np.ones((causes, terms), dtype=bool), free])
    columns = np.concatenate([np.repeat(powers[:, None], causes, axis=1), dummies], axis=2)
    design = np.einsum("tck,cd->tcdk", columns, np.eye(causes))[:, :, free]  # (year, cause, free)
    start = np.zeros(free.shape)
    start[:, 0] = np.log(deaths.sum(axis=0) / (alive @ known))
    estimate, initial, converged = start[free], (alive + deaths.sum(axis=1))[:, None], False
    for _ in range(_MAX_ITERATIONS):
        odds = np.exp(design @ estimate) * known
        q = odds / (1 + odds.sum(axis=1, keepdims=True))
        mean = np.einsum("tc,tcf->tf", q, design)
        information = np.tensordot(design * (initial * q)[..., None], design, ([0, 1], [0, 1]))
        information -= mean.T @ (initial * mean)
        scale = np.sqrt(np.outer(np.diag(information), np.diag(information)))
        covariance = np.linalg.pinv(information / scale, hermitian=True) / scale
        step = covariance @ np.tensordot(deaths - initial * q, design, 2)
        largest = abs(design @ step)[known].max()
        estimate = estimate + step / max(1, largest)
        if converged := bool(largest < 1e-8):
            break
    coefficients, errors = np.zeros(free.shape), np.full(free.shape, np.nan)
    coefficients[free], errors[free] = estimate, np.sqrt(np.diag(covariance))
    of_time = np.nonzero(free)[1] < terms
    return _AgeEstimates(
        coefficients, errors, covariance[np.ix_(of_time, of_time)], estimate.size, converged
    )


def _multinomial_fit(deaths: np.ndarray, alive: np.ndarray, odds: np.ndarray) -> dict[str, float]:
    counts, weights = np.dstack([deaths, alive]), np.dstack([odds, np.ones(alive.shape)])
    initial = counts.sum(axis=2, keepdims=True)
    kernel = xlogy(counts, weights / weights.sum(axis=2, keepdims=True)).sum()
    saturated = xlogy(counts, counts / np.where(initial > 0, initial, 1)).sum()
    return {
        "log_likelihood": float(kernel + gammaln(initial + 1).sum() - gammaln(counts + 1).sum()),
        "deviance": float(2 * (saturated - kernel)),
    }
