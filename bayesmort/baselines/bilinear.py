"""Estimators of one cause's log μ_xt = level_x(classification of t) + β_x κ_t.

Arrays are (year, age). A cell that is left out has no exposure and no deaths.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from bayesmort.data.series import interpolated

_MAX_ITERATIONS = 5000
#: Iterations end when no fitted log rate moves by more than this.
_TOLERANCE = 1e-9
#: An age whose log rates spread wider than this is on its way to a rate of zero.
_MAX_SPREAD = 20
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


def by_poisson(deaths: np.ndarray, exposure: np.ndarray, coding: np.ndarray) -> Bilinear:
    """Maximum likelihood, by Newton steps in κ and β in turn (Brouhns et al., 2002).

    Zero or missing counts can let the likelihood rise without end. Each zero is then replaced by
    a tenth of a death, and each missing cell is interpolated between its age's other years.
    """
    fit = _newton(deaths, exposure, coding)
    if fit.converged:
        return fit
    deaths, exposure = (
        interpolated(np.where(exposure > 0, x, np.nan)) for x in (np.maximum(deaths, 0.1), exposure)
    )
    return _newton(deaths, exposure, coding)


def _newton(deaths: np.ndarray, exposure: np.ndarray, coding: np.ndarray) -> Bilinear:
    """The levels have a closed form, and the step in β allows for their response to it."""
    member = _membership(coding)
    level, beta, kappa, _ = by_svd(deaths, exposure, coding)
    observed, previous = member @ deaths, np.full(deaths.shape, np.inf)
    for _ in range(_MAX_ITERATIONS):
        expected = exposure * np.exp(level[coding] + np.outer(kappa, beta))
        step = _ratio((deaths - expected) @ beta, expected @ beta**2)
        kappa = kappa + step / np.maximum(1, abs(step) * abs(beta).max())
        expected = exposure * np.exp(level[coding] + np.outer(kappa, beta))
        centred = kappa[:, None] - _ratio(member * kappa @ expected, member @ expected)[coding]
        step = _ratio(((deaths - expected) * centred).sum(0), (expected * centred**2).sum(0))
        beta = beta + step / np.maximum(1, abs(step) * abs(centred).max(axis=0))
        period = np.outer(kappa, beta)
        scale = _ratio(observed, member @ (exposure * np.exp(period)))
        level = np.log(scale, out=level, where=scale > 0)
        current = np.where(exposure > 0, level[coding] + period, 0)
        if np.ptp(period, axis=0).max() > _MAX_SPREAD:
            break
        if abs(current - previous).max() < _TOLERANCE:
            return Bilinear(level, beta, kappa, converged=True)
        previous = current
    return Bilinear(level, beta, kappa, converged=False)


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
