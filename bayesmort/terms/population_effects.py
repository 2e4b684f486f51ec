"""The joint model's cohort and covariate terms. Each is a known pattern times normal effects.

    cohorts:    γ_p(t-x), with the prior of `cohorts.py` in each population
    covariates: loading_x1 Σ_j effect_jp z_jt

z is a covariate less the line through its first and last years in the data, whose effect the trend
holds already. The effects move the yearly estimates of y, and are sampled with the scales. What
the age components cannot hold says much about γ besides, and that `Evidence` is normal.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayesmort.data.cohorts import cohort_shares, cohorts_of
from bayesmort.dynamics.hierarchy import FLAT
from bayesmort.inference.arrays import Values
from bayesmort.terms import cohorts

GAMMA, COVARIATE_EFFECT = "gamma", "covariate_effect"
# The correlation between two populations' effects of one covariate. It is assumed.
_ALIKE = 0.5


class Evidence(NamedTuple):
    """A log-likelihood of each population's raw effects r: `pull` · r - r' `precision` r / 2."""

    precision: np.ndarray
    pull: np.ndarray


@dataclass(frozen=True, eq=False)
class Effects(ABC):
    """Effects (label, population) that are `left @ raw @ right.T`, with `raw` standard normal.

    Attributes:
        dims, labels: The names of the first dimension of the effects and of `raw`; its labels.
        pattern: (year, age, label), what a unit of each adds to the log rates of the data.
    """

    name: str
    dims: tuple[str, str]
    labels: Any
    pattern: np.ndarray
    left: np.ndarray
    right: np.ndarray
    setup: Any

    @property
    def coords(self) -> dict[str, Any]:
        return {self.dims[1]: np.arange(self.left.shape[1]), self.dims[0]: self.labels}

    def cells(self, values: Values) -> Any:
        """What the effects add to log rates (..., year, age, population), as draws or in PyMC."""
        return self.pattern @ values[self.name][..., None, :, :]

    def in_estimates(self, values: Values) -> Any:
        """What the effects add to the estimates of y (..., population, year, component)."""
        return (self._seen @ values[self.name].mT[..., None, :, None])[..., 0]

    def raw(self, values: Values) -> np.ndarray:
        return np.linalg.pinv(self.left) @ values[self.name] @ np.linalg.inv(self.right).T

    def add_to_graph(self, collapsed: bool) -> Any:
        """Add the effects to the PyMC model that is open, and give their variable."""
        import pymc as pm

        shape = self.left.shape[1], len(self.right)
        raw = pm.Normal(f"{self.name}_raw", shape=shape, dims=(self.dims[1], "population"))
        if collapsed and self.evidence.pull.any():
            (precision, pull), own = self.evidence, raw.T
            spread = (precision * own[:, None, :]).sum(axis=-1)
            pm.Potential(f"{self.name}_evidence", (own * (pull - spread / 2)).sum())
        effects = self.left @ raw @ self.right.T
        return pm.Deterministic(self.name, effects, dims=(self.dims[0], "population"))

    @cached_property
    def evidence(self) -> Evidence:
        """What the cells say of the effects beyond y: nothing, for effects that move only y."""
        shape = len(self.right), self.left.shape[1]
        return Evidence(np.zeros((*shape, shape[1])), np.zeros(shape))

    @cached_property
    def given_evidence(self) -> tuple[np.ndarray, sparse.csr_array]:
        """The effects' mean, and the matrix from standard normals to their deviations from it."""
        precision, pull = self.evidence
        roots = np.linalg.inv(np.linalg.cholesky(precision + np.eye(pull.shape[1]))).mT
        raw = (roots @ roots.mT @ pull[..., None])[..., 0].T
        matrix = sparse.kron(sparse.coo_array(self.right), self.left, "csr") @ _diagonal(roots)
        return self.left @ raw @ self.right.T, matrix

    def drawn(self, normals: np.ndarray) -> np.ndarray:
        """The effects (sample, label, population) that standard `normals` (sample, size) give."""
        mean, matrix = self.given_evidence
        return mean + (matrix @ normals.T).T.reshape(-1, *mean.shape[::-1]).mT

    def regressors(self) -> sparse.csr_array:
        """The matrix from the effects' standard normals to what they add to the estimates of y."""
        each = _diagonal(self._seen.reshape(len(self.right), -1, len(self.left)))
        return each @ self.given_evidence[1]

    @abstractmethod
    def future(self, past: np.ndarray, horizon: int, rng: np.random.Generator) -> np.ndarray:
        """What one population's effects (sample, label, 1) add, from the last year of the data."""

    def slopes(self, pulls: np.ndarray) -> np.ndarray:
        """The gradient in the effects, from `pulls`, the gradient in the mean of the estimates."""
        return np.einsum("ptkl,ptk->lp", self._seen, pulls)

    @property
    @abstractmethod
    def _seen(self) -> np.ndarray:
        """(population, year, component, label), what a unit of each adds to the estimates of y."""


class _Cohorts(Effects):
    @cached_property
    def evidence(self) -> Evidence:
        left, gram = self.left, self._regression[1]
        return Evidence(left.T @ gram[:, :-1, :-1] @ left, gram[:, :-1, -1] @ left)

    @property
    def _seen(self) -> np.ndarray:
        return self._regression[0]

    @cached_property
    def _regression(self) -> tuple[np.ndarray, np.ndarray]:
        """What y takes of each γ, and the cross products of what it leaves of them and the cells.

        The departure is integrated out, and y is left free.
        """
        setup, (years, ages, count) = self.setup, self.pattern.shape
        of_y = sparse.kron(setup.ages.loading, sparse.eye_array(years))
        own = sparse.csr_array(self.pattern.swapaxes(0, 1).reshape(ages * years, count))
        rough, free = setup.ages.log_rates(setup.estimates), of_y.shape[1]
        seen, left = [], []
        for p in range(len(setup.data)):
            cells = setup.departure.of_series(p).integrated
            missed = (cells.estimate[0] - rough[p]).T.reshape(-1, 1)
            gram = cells.curvature(sparse.hstack([of_y, own, missed], format="csr")).toarray()
            taken = np.linalg.solve(gram[:free, :free] + np.eye(free) / FLAT, gram[:free, free:])
            seen.append(taken[:, :-1].reshape(-1, years, count).swapaxes(0, 1))
            left.append(gram[free:, free:] - gram[free:, :free] @ taken)
        return np.array(seen), np.array(left)

    def future(self, past: np.ndarray, horizon: int, rng: np.random.Generator) -> np.ndarray:
        data = self.setup.data
        years = data.years[-1] + np.arange(horizon + 1)
        gamma = np.hstack([past, cohorts.future(past, self.setup.priors.get, horizon, rng)])
        return cohort_shares(next(data.totals()), years, gamma.shape[1]) @ gamma[:, None]


class _Covariates(Effects):
    @cached_property
    def _seen(self) -> np.ndarray:
        ages = self.setup.ages
        return np.tile((ages.weight * ages.loading.T) @ self.pattern, (len(self.right), 1, 1, 1))

    def future(self, past: np.ndarray, horizon: int, rng: np.random.Generator) -> np.ndarray:
        pattern = _covariate_pattern(self.setup, self.setup.data.years[-1] + horizon)
        return pattern[-horizon - 1 :] @ past[:, None]


def effects_of(setup: Any) -> list[Effects]:
    """The cohort and covariate terms that the model asks for."""
    model, years, apart = setup.model, setup.data.years, np.eye(len(setup.data))
    found: list[Effects] = []
    if model.cohort:
        like = next(setup.data.totals())
        born, basis = cohorts_of(like), cohorts.effects(like, setup.priors.get, 2).basis[0]
        pattern, dims = cohort_shares(like, years, born.size), ("cohort", "cohort_contrast")
        found.append(_Cohorts(GAMMA, dims, born, pattern, basis, apart, setup))
    if names := list(model.covariates):
        # As in the other models, the prior is of a usual change, in yearly changes of mortality.
        changes = model.covariates.lagged(model.covariate_lag).varying_changes(years)
        sizes = setup.priors["covariate_scale"] * _yearly_change(setup)
        left = np.diag(sizes / np.sqrt((changes**2).mean(axis=1)))
        right = np.linalg.cholesky(_ALIKE + (1 - _ALIKE) * apart)
        pattern, dims = _covariate_pattern(setup, years[-1]), ("covariate", "covariate")
        found.append(_Covariates(COVARIATE_EFFECT, dims, names, pattern, left, right, setup))
    return found


def _covariate_pattern(setup: Any, last: int) -> np.ndarray:
    """What a unit of each effect adds (year, age, covariate) up to `last`; 0 where the data end."""
    model, years = setup.model, setup.data.years
    changes = model.covariates.lagged(model.covariate_lag).changes(np.arange(years[0], last + 1))
    unusual = changes - changes[:, : years.size - 1].mean(axis=1, keepdims=True)
    return np.pad(unusual.T, ((1, 0), (0, 0))).cumsum(axis=0)[:, None] * setup.ages.loading[:, :1]


def _yearly_change(setup: Any) -> float:
    """The standard deviation of the yearly changes in the rise, where they are best seen."""
    rise, variance = (x[..., 0] for x in setup.ages.estimates(*setup.data.counts()))
    weights = ~(setup.shocked[1:] | setup.shocked[:-1]) / (variance[:, 1:] + variance[:, :-1])
    return float(np.sqrt(np.cov(np.diff(rise).ravel(), aweights=weights.ravel(), ddof=0)))


def _diagonal(blocks: np.ndarray) -> sparse.csr_array:
    return sparse.block_diag([sparse.coo_array(block) for block in blocks], "csr")
