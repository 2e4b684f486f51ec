"""One series' ARMA model by statsmodels' exact likelihood, and the two searches for its order."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

MAX_ORDER = 3
#: Roots nearer the unit circle than this make estimates and intervals unreliable.
_MIN_ROOT = 1.01
_F_LEVEL = 0.05


class Shape(NamedTuple):
    """The AR and MA orders, and how many of the constant and the trend are included."""

    p: int
    q: int
    terms: int


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fitted shape. `params` are the regression's, then AR, then MA."""

    shape: Shape
    params: np.ndarray
    variance: float
    log_likelihood: float
    converged: bool

    @property
    def ar(self) -> np.ndarray:
        return self.params[self.params.size - self.shape.p - self.shape.q :][: self.shape.p]

    @property
    def ma(self) -> np.ndarray:
        return self.params[self.params.size - self.shape.q :]


@dataclass(frozen=True, eq=False)
class ArmaProblem:
    """A regression with ARMA errors, whose fits are kept so that a search repeats none.

    Attributes:
        values: The series after differencing, with unit scale. NaN is missing.
        terms: The columns of the constant and trend that a shape may include.
        steps: Step dummies, which every shape includes.
    """

    values: np.ndarray
    terms: np.ndarray
    steps: np.ndarray
    _fits: dict[Shape, Candidate] = field(default_factory=dict)

    @property
    def count(self) -> int:
        """The number of observations."""
        return int(np.isfinite(self.values).sum())

    def supports(self, shape: Shape) -> bool:
        """Whether there are enough observations for the AICc of `shape`."""
        return self.count > sum(shape) + self.steps.shape[1] + 2

    def model(self, shape: Shape, *, concentrate_scale: bool) -> Any:
        """The statsmodels model."""
        from statsmodels.tsa.statespace.sarimax import SARIMAX

        columns = self._regressors(shape)
        return SARIMAX(
            self.values,
            columns if columns.size else None,
            order=(shape.p, 0, shape.q),
            concentrate_scale=concentrate_scale,
        )

    def fit(self, shape: Shape) -> Candidate:
        """The maximum-likelihood estimates of `shape`."""
        if shape not in self._fits:
            self._fits[shape] = self._fit(shape)
        return self._fits[shape]

    def residuals(self, fit: Candidate) -> np.ndarray:
        """The innovations, taking those before the data and in their gaps as zero."""
        from scipy.signal import lfilter

        errors = self.values - self._mean(fit)
        return lfilter([1, *-fit.ar], [1, *fit.ma], np.nan_to_num(errors)) + 0 * errors

    def sample(self, fit: Candidate, shocks: np.ndarray) -> "ArmaProblem":
        """The problem that other innovations make. They may begin before the data do."""
        from scipy.signal import lfilter

        errors = lfilter([1, *fit.ma], [1, *-fit.ar], shocks)[-self.values.size :]
        return ArmaProblem(self._mean(fit) + errors + 0 * self.values, self.terms, self.steps)

    def by_aicc(self) -> Candidate:
        """Walk to neighbouring shapes while AICc falls, as Hyndman and Khandakar (2008) do."""
        terms = self.terms.shape[1]
        best = Shape(0, 0, 0)
        shapes = [Shape(p, q, terms) for p in range(3) for q in range(3 - p)]
        while True:
            better = min([best, *filter(self.supports, shapes)], key=self._aicc)
            shapes = list(self._neighbours(better))
            if better == best and all(s in self._fits for s in filter(self.supports, shapes)):
                return self.fit(best)
            best = better

    def by_pandit_wu(self) -> Candidate:
        """Grow ARMA(k, k - 1) while the F test supports it, then drop what that test does not."""
        shape = Shape(1, 0, self.terms.shape[1])
        while True:
            larger = Shape(shape.p + 1, shape.q + 1, shape.terms)
            if not self.supports(larger) or self._f_test(shape, larger) >= _F_LEVEL:
                break
            shape = larger
        while smaller := [s for s in self._neighbours(shape, np.inf) if sum(s) < sum(shape)]:
            simplest = max(smaller, key=lambda s: self._f_test(s, shape))
            if self._f_test(simplest, shape) < _F_LEVEL:
                break
            shape = simplest
        return self.fit(shape)

    def _mean(self, fit: Candidate) -> np.ndarray:
        columns = self._regressors(fit.shape)
        return columns @ fit.params[: columns.shape[1]]

    def _regressors(self, shape: Shape) -> np.ndarray:
        return np.hstack([self.terms[:, : shape.terms], self.steps])

    def _neighbours(self, shape: Shape, limit: float = MAX_ORDER) -> Iterator[Shape]:
        for move in np.vstack([-np.eye(3, dtype=int), np.eye(3, dtype=int)]):
            other = Shape(*(shape + move).tolist())
            if min(other) >= 0 and max(other[:2]) <= limit and other.terms <= self.terms.shape[1]:
                yield other

    def _aicc(self, shape: Shape) -> float:
        fit = self.fit(shape)
        inverse_roots = np.r_[np.roots([1, *-fit.ar]), np.roots([1, *fit.ma])]
        if not fit.converged or (abs(inverse_roots) > 1 / _MIN_ROOT).any():
            return np.inf
        size = fit.params.size + 1
        return -2 * fit.log_likelihood + 2 * size * self.count / (self.count - size - 1)

    def _f_test(self, restricted: Shape, full: Shape) -> float:
        """The p-value of the fall in the residual sum of squares."""
        from scipy.special import fdtrc

        small, large = self.fit(restricted), self.fit(full)
        extra, freedom = sum(full) - sum(restricted), self.count - large.params.size
        gain = max(small.variance / large.variance - 1, 0)
        return float(fdtrc(extra, freedom, gain * freedom / extra))

    def _fit(self, shape: Shape) -> Candidate:
        known = np.isfinite(self.values)
        columns = self._regressors(shape)[known]
        slopes = np.linalg.lstsq(columns, self.values[known])[0]
        if shape.p == shape.q == 0:
            variance = float(np.mean((self.values[known] - columns @ slopes) ** 2))
            log_likelihood = -self.count / 2 * np.log(2 * np.pi * np.e * variance)
            return Candidate(shape, slopes, variance, log_likelihood, converged=True)
        # Starting from the best nested fit is quick, and a larger shape never fits worse.
        self.fit(Shape(0, 0, shape.terms))
        nested = [
            fit
            for (p, q, terms), fit in self._fits.items()
            if p <= shape.p and q <= shape.q and terms == shape.terms and fit.converged
        ]
        start = max(nested, key=lambda fit: fit.log_likelihood)
        params = np.r_[
            start.params[: slopes.size],
            np.pad(start.ar, (0, shape.p - start.shape.p)),
            np.pad(start.ma, (0, shape.q - start.shape.q)),
        ]
        model = self.model(shape, concentrate_scale=True)
        with warnings.catch_warnings():
            # The outcome is read from the result, and reported only for the shape that is chosen.
            warnings.simplefilter("ignore")
            try:
                result = model.fit(
                    params, disp=False, maxiter=200, cov_type="none", low_memory=True
                )
            except np.linalg.LinAlgError:
                return Candidate(shape, params, start.variance, start.log_likelihood, False)
        outcome = result.mle_retvals
        converged = bool(outcome["converged"] or abs(outcome["gopt"]).max() < 1e-3)
        return Candidate(shape, result.params, float(result.scale), float(result.llf), converged)
