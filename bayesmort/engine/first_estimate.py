"""A rough Lee-Carter fit by alternating least squares, to scale priors and start the search."""

from typing import NamedTuple

import numpy as np

from bayesmort.data.breaks import classification_index, coding_steps
from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import interpolated
from bayesmort.fitting.likelihoods import Observations

_SWEEPS = 40
# No cell counts for more than this many deaths, since no model fits large counts to Poisson noise.
_MOST_DEATHS = 500.0
_SMALLEST_SCALE = 1e-3
# The share of a scale that is kept where chance could explain it all.
_LEAST_LEFT = 1 / 3


class FirstEstimate(NamedTuple):
    """log rate ≈ level + loading · path, less the steps of later ICD changes.

    Attributes:
        level, loading, weight: (cause, age). The weights add up to 1, as does weight · loading².
        path: (year, cause), from zero, with an average change in each break year.
        scale: (cause,), the standard deviation of the path's other changes.
        steps: (break, age), for the breaks of one cause after another.
    """

    level: np.ndarray
    loading: np.ndarray
    weight: np.ndarray
    path: np.ndarray
    scale: np.ndarray
    steps: np.ndarray


def first_estimate(
    observations: Observations, data: MortalityData, loading: np.ndarray | None = None
) -> FirstEstimate:
    """Fit each cause on its own. A `loading` (age,) is kept, but for its size."""
    used = observations.used
    deaths = observations.deaths + 0.5
    log_rates = np.log(deaths / np.where(used, observations.exposure, 1))
    weights = used / (1 / deaths + 1 / _MOST_DEATHS)
    parts = [
        _one_cause(log_rates[..., c], weights[..., c], classification_index(data.years, b), loading)
        for c, b in enumerate(data.breaks.values())
    ]
    level, loadings, weight, path, scale, steps = zip(*parts, strict=True)
    return FirstEstimate(
        np.array(level),
        np.array(loadings),
        np.array(weight),
        np.transpose(path),
        np.array(scale),
        np.vstack(steps),
    )


def net_of_noise(first: FirstEstimate, observations: Observations) -> np.ndarray:
    """The scale (cause,) of the path's changes, less what the noise of single cells adds to it."""
    used, deaths = observations.used, observations.deaths + 0.5
    logs = np.where(used, np.log(deaths / np.where(used, observations.exposure, 1)), np.nan)
    changes = np.diff(logs - first.path[:, None] * first.loading.T, axis=0)
    # A median, as a change of coding is no noise. That of a standard normal's square is 0.45.
    noise = np.ma.median(np.ma.masked_invalid(changes**2), axis=0).filled(0).T / 0.45
    chance = ((first.weight * first.loading) ** 2 * noise).sum(axis=1)
    return np.sqrt(np.maximum(first.scale**2 - chance, (_LEAST_LEFT * first.scale) ** 2))


def first_lines(
    observations: Observations, data: MortalityData, loadings: np.ndarray
) -> FirstEstimate:
    """A first estimate for fixed `loadings` (factor, age), with a series per cause and factor."""
    first = first_estimate(observations, data)
    deaths, used = observations.deaths + 0.5, observations.used
    logs = np.log(deaths / np.where(used, observations.exposure, 1))
    causes, years = coding_steps(data.breaks)
    for cause, year, step in zip(causes, years, first.steps, strict=True):
        logs[data.years < year, :, cause] += step
    logs = interpolated(np.where(used, logs, np.nan).reshape(len(logs), -1)).reshape(logs.shape)
    roots = np.sqrt(first.weight)[:, None]
    lines = np.einsum("cxi,txc->tci", np.linalg.pinv(loadings * roots) * roots.mT, logs)
    path = (lines - lines[0]).reshape(len(lines), -1)
    loading = np.tile(loadings, (len(data.causes), 1))
    scale = np.maximum(
        np.diff(path, axis=0).std(axis=0), _SMALLEST_SCALE / abs(loading).max(axis=1)
    )
    return FirstEstimate(lines[0] @ loadings, loading, first.weight, path, scale, first.steps)


def _one_cause(
    log_rates: np.ndarray, weights: np.ndarray, coding: np.ndarray, given: np.ndarray | None
) -> tuple[np.ndarray, ...]:
    member = np.eye(coding[-1] + 1)[coding].T
    weight = weights.sum(axis=0) / weights.sum()

    def levels(values: np.ndarray) -> np.ndarray:
        """The means (classification, age). One without data takes the mean of all years."""
        overall = (weights * values).sum(axis=0) / weights.sum(axis=0)
        return (member @ (weights * values) + 1e-6 * overall) / (member @ weights + 1e-6)

    loading = np.ones(weight.size) if given is None else given / np.sqrt(weight @ given**2)
    path = np.zeros(coding.size)
    for _ in range(_SWEEPS):
        centred = log_rates - levels(log_rates - np.outer(path, loading))[coding]
        path = (weights * centred) @ loading / (weights @ loading**2 + 1e-9)
        if given is None:
            loading = (path @ (weights * centred) + 1e-9) / (path**2 @ weights + 1e-9)
            size = np.sqrt(weight @ loading**2) * np.copysign(1, weight @ loading)
            loading, path = loading / size, path * size
    path = np.where(weights.any(axis=1), path, np.nan)
    changes = np.where(np.diff(coding), np.nan, np.diff(path))
    known = changes[np.isfinite(changes)] if np.isfinite(changes).any() else np.zeros(1)
    bridged = np.diff(interpolated(path[:, None])[:, 0])
    path = np.cumsum([0, *np.where(np.diff(coding), known.mean(), bridged)])
    level = levels(log_rates - np.outer(path, loading))
    scale = np.maximum(known.std(), _SMALLEST_SCALE)
    return level[-1], loading, weight, path, scale, np.diff(level, axis=0)
