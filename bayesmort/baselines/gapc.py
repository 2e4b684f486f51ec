"""Maximum likelihood for the generalised age-period-cohort model (Villegas et al., 2018).

    η_xt = level_x + Σ_i loading_xi κ_ti + γ_(t-x)

Arrays of cells are (year, age), of one cause. A cell that is left out has no exposure or deaths.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg, sparse, special

Link = Literal["log", "logit"]

_MAX_ITERATIONS, _HALVINGS = 300, 30
#: Iterations end when no cell's η moves by more than this.
_TOLERANCE = 1e-9
#: Terms that spread wider than this are on their way to infinity.
_MAX_SPREAD = 20
# Directions with less than this share of their parameters' information leave the fit unchanged.
_UNIDENTIFIED = 1e-11


class Counts(NamedTuple):
    """Poisson deaths on central `exposure` for the log link; for the logit, binomial on initial."""

    deaths: np.ndarray
    exposure: np.ndarray
    link: Link

    @property
    def trials(self) -> np.ndarray:
        return self.exposure + self.deaths / 2

    def moments(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance."""
        if self.link == "log":
            return (mean := self.exposure * np.exp(np.minimum(eta, 50))), mean
        return (mean := self.trials * special.expit(eta)), mean * special.expit(-eta)

    def deviance(self, eta: np.ndarray) -> float:
        mean = self.moments(eta)[0]
        total = special.kl_div(self.deaths, mean).sum()
        if self.link == "logit":
            total += special.kl_div(self.trials - self.deaths, self.trials - mean).sum()
        return float(2 * total)

    def log_likelihood(self, eta: np.ndarray) -> float:
        deaths, log_factorial = self.deaths, lambda x: special.gammaln(x + 1)
        if self.link == "log":
            best = special.xlogy(deaths, deaths) - deaths - log_factorial(deaths)
        else:
            # The binomial coefficient is of whole lives, as in StMoMo.
            trials, n, k = self.trials, np.round(self.trials), np.round(deaths)
            best = log_factorial(n) - log_factorial(k) - log_factorial(n - k)
            best += special.rel_entr(deaths, trials) + special.rel_entr(trials - deaths, trials)
        return float(best.sum()) - self.deviance(eta) / 2


class Parameters(NamedTuple):
    """`level` (classification, age), `loading` (term, age), `kappa` (term, year), and `gamma`.

    Draws have a further, first dimension.
    """

    level: np.ndarray
    loading: np.ndarray
    kappa: np.ndarray
    gamma: np.ndarray


@dataclass(frozen=True, eq=False)
class Design:
    """Which terms there are.

    Attributes:
        coding: (classification, year), 1 where a level applies. Without rows there is none.
        free_loading: Whether the loadings are estimated.
        cohorts: (cell, knot), from `gamma` to its effect.
        contrasts: (knot, free), whose columns span the values that `gamma` may take.
    """

    counts: Counts
    coding: np.ndarray
    free_loading: bool
    cohorts: sparse.csr_array
    contrasts: np.ndarray

    @classmethod
    def without_cohorts(cls, counts: Counts, coding: np.ndarray, free_loading: bool) -> "Design":
        none = sparse.csr_array((counts.deaths.size, 0))
        return cls(counts, coding, free_loading, none, np.zeros((0, 0)))

    def predictor(self, at: Parameters) -> np.ndarray:
        cohorts = (self.cohorts @ at.gamma).reshape(self.counts.deaths.shape)
        return self.coding.T @ at.level + at.kappa.T @ at.loading + cohorts

    def parameter_count(self, at: Parameters) -> int:
        """Less the shifts of κ that the levels can undo, and the scale of a free loading."""
        terms = len(at.kappa)
        return self._basis(at).shape[1] - terms * (len(self.coding) + self.free_loading)

    def maximum(self, at: Parameters) -> tuple[Parameters, bool]:
        """Newton's method from `at`, and whether it converged. Off a peak it is Fisher scoring."""
        seen, basis = self.counts.exposure > 0, self._basis(at)
        eta = self.predictor(at)
        for _ in range(_MAX_ITERATIONS):
            step, deviance = basis @ self._step(at, basis), self.counts.deviance(eta)
            for _ in range(_HALVINGS):
                moved = self.predictor(ahead := _moved(at, step))
                if self.counts.deviance(moved) <= deviance * (1 + 1e-12) + 1e-7:
                    break
                step /= 2
            at, change, eta = ahead, abs(moved - eta)[seen].max(), moved
            spreads = np.ptp(at.kappa.T @ at.loading, axis=0), abs(at.gamma)
            if np.concatenate(spreads).max() > _MAX_SPREAD:
                break
            if change < _TOLERANCE:
                return at, True
        return at, False

    def error_root(self, at: Parameters) -> np.ndarray:
        """R, such that the sampling error is R z. Overdispersion widens it, by the deviance."""
        basis, eta = self._basis(at), self.predictor(at)
        information = self._information(at, basis)[1]
        scale = _scale(information)
        sizes, axes = np.linalg.eigh(information / np.outer(scale, scale))
        kept = sizes > _UNIDENTIFIED
        freedom = max(np.count_nonzero(self.counts.exposure) - kept.sum(), 1)
        dispersion = max(self.counts.deviance(eta) / freedom, 1)
        return basis @ (axes[:, kept] * np.sqrt(dispersion / sizes[kept]) / scale[:, None])

    def _step(self, at: Parameters, basis: sparse.csr_array) -> np.ndarray:
        residuals, information, score = self._information(at, basis)
        scale, curvature = _scale(information), information.copy()
        if self.free_loading:
            # The product's own curvature, and a pull that holds the loading's arbitrary scale.
            ages = slice(at.level.size, at.level.size + at.loading.size)
            years = slice(ages.stop, ages.stop + at.kappa.size)
            curvature[years, ages] -= residuals
            curvature[ages, years] -= residuals.T
            held = scale[ages] ** 2 * at.loading[0]
            curvature[ages, ages] += np.outer(held, held) / (held @ at.loading[0])
            for member in self.coding:
                held = scale[years] ** 2 * member
                curvature[years, years] += np.outer(held, held) / held.sum()
        ridge = _UNIDENTIFIED * np.eye(scale.size)
        try:
            factor = linalg.cho_factor(curvature / np.outer(scale, scale) + ridge)
        except linalg.LinAlgError:
            factor = linalg.cho_factor(information / np.outer(scale, scale) + ridge)
        return linalg.cho_solve(factor, score / scale) / scale

    def _information(self, at: Parameters, basis: sparse.csr_array) -> tuple[np.ndarray, ...]:
        """The residuals, and the information and score of the free parameters."""
        (years, ages), (mean, variance) = self._eyes, self.counts.moments(self.predictor(at))
        parts = [sparse.kron(x.T, ages) for x in (self.coding, at.kappa)]
        parts += [sparse.kron(years, row[:, None]) for row in at.loading]
        jacobian = sparse.hstack([*parts, self.cohorts], format="csr")
        residuals = self.counts.deaths - mean
        information = (jacobian.T @ (sparse.diags_array(variance.ravel()) @ jacobian)).toarray()
        score = basis.T @ (jacobian.T @ residuals.ravel())
        return residuals, basis.T @ (basis.T @ information).T, score

    def _basis(self, at: Parameters) -> sparse.csr_array:
        """From the free parameters to all of them, flattened."""
        loadings = sparse.eye_array(at.loading.size, at.loading.size * self.free_loading)
        parts = sparse.eye_array(at.level.size), loadings, sparse.eye_array(at.kappa.size)
        return sparse.csr_array(sparse.block_diag([*parts, sparse.csr_array(self.contrasts)]))

    @cached_property
    def _eyes(self) -> list[sparse.dia_array]:
        return [sparse.eye_array(size) for size in self.counts.deaths.shape]


def drawn(at: Parameters, root: np.ndarray, draws: int, rng: np.random.Generator) -> Parameters:
    """Draws about `at`, with the sampling error whose `root` is given."""
    return _moved(at, rng.standard_normal((draws, root.shape[1])) @ root.T)


def _moved(at: Parameters, step: np.ndarray) -> Parameters:
    parts = np.split(step, np.cumsum([x.size for x in at])[:-1], axis=-1)
    shaped = (part.reshape(step.shape[:-1] + x.shape) for x, part in zip(at, parts, strict=True))
    return Parameters(*(x + part for x, part in zip(at, shaped, strict=True)))


def _scale(information: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(np.diag(information), 1e-12))
