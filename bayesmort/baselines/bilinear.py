"""Estimators of one cause's log μ_xt = level_x(classification of t) + β_x κ_t.

Arrays are (year, age). A cell that is left out has no exposure and no deaths.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from bayesmort.baselines.gapc import Counts, Design, Parameters
from bayesmort.baselines.linked import without_zeros
from bayesmort.data.series import interpolated

_SPLINE_RANK = 10


class Bilinear(NamedTuple):
    """`level` is (classification, age)."""

    level: np.ndarray
    beta: np.ndarray
    kappa: np.ndarray
    converged: bool


def by_svd(deaths: np.ndarray, exposure: np.ndarray, coding: np.ndarray) -> Bilinear:
    """Least squares on log rates, where a cell with less than half a death counts as a half.

    Cells that are left out are interpolated between their age's other years.
    """
    member = _membership(coding)
    logs = interpolated(np.log(np.maximum(deaths, 0.5) / np.where(exposure > 0, exposure, np.nan)))
    level = member @ logs / member.sum(axis=1, keepdims=True)
    left, sizes, right = np.linalg.svd(logs - level[coding], full_matrices=False)
    return Bilinear(level, right[0], sizes[0] * left[:, 0], converged=True)


def by_likelihood(counts: Counts, coding: np.ndarray) -> Bilinear:
    """Maximum likelihood (Brouhns et al., 2002).

    Zero or missing counts can let the likelihood rise without end. Each zero is then replaced by
    a tenth of a death, and each missing cell is interpolated between its age's other years.
    """
    fit = _maximum(counts, coding)
    if fit.converged:
        return fit
    seen = counts.exposure > 0
    deaths, exposure = (interpolated(np.where(seen, x, np.nan)) for x in without_zeros(counts)[:2])
    return _maximum(Counts(deaths, exposure, counts.link), coding)


def _maximum(counts: Counts, coding: np.ndarray) -> Bilinear:
    level, beta, kappa, _ = by_svd(counts.deaths, counts.exposure, coding)
    design = Design.without_cohorts(counts, _membership(coding), free_loading=True)
    at, converged = design.maximum(Parameters(level, beta[None], kappa[None], np.zeros(0)))
    return Bilinear(at.level, at.loading[0], at.kappa[0], converged)


def matched_to_deaths(
    fit: Bilinear, deaths: np.ndarray, exposure: np.ndarray, coding: np.ndarray
) -> np.ndarray:
    """The κ at which each year's fitted deaths equal its observed ones (Lee and Carter, 1992).

    Where β changes sign a year may have no such κ, and gets NaN.
    """
    kappa, total = fit.kappa, np.maximum(deaths.sum(axis=1), 0.5)
    for _ in range(100):
        expected = exposure * np.exp(fit.level[coding] + np.outer(kappa, fit.beta))
        gap = total - expected.sum(axis=1)
        step = _ratio(gap, expected @ fit.beta)
        kappa = kappa + step / np.maximum(1, 2 * abs(step) * abs(fit.beta).max())
    return np.where(abs(gap) < 1e-8 * total, kappa, np.nan)


def coding_steps(years: np.ndarray, kappa: np.ndarray, coding: np.ndarray) -> np.ndarray:
    """The a_i of κ_t = g(t) + Σ a_i f_i(t) + ε_t, with 0 for the latest classification.

    g is a thin-plate regression spline of rank 10, penalised by generalised cross-validation
    (Passannante, 2013-14, equation 27).
    """
    dummies = _membership(coding)[:-1].T
    time = (years - years.mean()) / np.ptp(years)
    line = np.column_stack([np.ones(time.size), time])
    values, vectors = np.linalg.eigh(abs(time[:, None] - time) ** 3)
    kept = np.argsort(-abs(values))[:_SPLINE_RANK]
    free = null_space(line.T @ vectors[:, kept])
    design = np.hstack([dummies, line, vectors[:, kept] * values[kept] @ free])
    penalty = np.zeros((design.shape[1],) * 2)
    first = design.shape[1] - free.shape[1]
    penalty[first:, first:] = free.T * values[kept] @ free

    def smoother(weight: float) -> np.ndarray:
        return np.linalg.pinv(design.T @ design + weight * penalty, hermitian=True) @ design.T

    def cross_validation(weight: float) -> float:
        hat = design @ smoother(weight)
        return np.sum((kappa - hat @ kappa) ** 2) / max(time.size - np.trace(hat), 1e-9) ** 2

    best = min(np.logspace(-7, 3, 41), key=cross_validation)
    return np.append((smoother(best) @ kappa)[: dummies.shape[1]], 0)


def _membership(coding: np.ndarray) -> np.ndarray:
    """(classification, year): 1 in the years of each."""
    return (np.arange(coding.max() + 1)[:, None] == coding).astype(float)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """0 where there is no information."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom != 0)
