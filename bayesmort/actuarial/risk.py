"""Risk measures with their Monte Carlo errors, and where a liability's variance comes from."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._checks import probability
from bayesmort.errors import DataError

#: With fewer scenarios than this beyond the VaR, its error cannot be estimated.
FEWEST_IN_TAIL = 5
#: The regression of the one-year view has at least this many scenarios for each regressor.
_DRAWS_A_REGRESSOR = 10


def risk_measures(losses: xr.DataArray | np.ndarray, level: float = 0.995) -> pd.DataFrame:
    """The `value` and Monte Carlo standard `error` of the mean, VaR, TVaR and capital.

    VaR is the quantile at `level`, TVaR the mean beyond it, and capital the VaR less the mean, or
    0 if that is negative. They are NaN if the draws are too few to reach that quantile.
    Consecutive draws that share a `parameter_set` are not taken for independent.
    """
    level, values = probability("level", level), np.asarray(losses)
    if values.ndim != 1 or not values.size or values.dtype.kind not in "iuf":
        raise DataError("Risk measures need one loss for each draw.")
    if not np.isfinite(values).all():
        raise DataError("Risk measures need losses that are all finite.")
    runs = clusters(np.asarray(getattr(losses, "coords", {}).get("parameter_set", values * 0)))
    var = np.quantile(values, level)
    excess = np.maximum(values - var, 0) / (1 - level)
    # Each error is that of the mean of the measure's influence function. The quantile's needs
    # the density, which is read from the quantiles on either side.
    width = min(2 * np.sqrt(level * (1 - level) / values.size), level, 1 - level)
    sparsity = np.diff(np.quantile(values, [level - width, level + width]))[0] / (2 * width)
    influence = sparsity * (values > var)
    errors = [mean_error(each, runs) for each in (values, influence, excess, influence - values)]
    if values.size * (1 - level) < FEWEST_IN_TAIL - 1e-9:
        errors[1:] = [np.nan] * 3
    measures = [values.mean(), var, var + excess.mean(), max(var - values.mean(), 0)]
    if values.size < fewest_draws(level):
        measures[1:] = [np.nan] * 3
    return pd.DataFrame(
        {"value": measures, "error": errors},
        index=pd.Index(["mean", "VaR", "TVaR", "capital"], name="measure"),
    )


def fewest_draws(level: float) -> int:
    """With fewer, not even the worst is expected to lie beyond the quantile at `level`."""
    return math.ceil(1 / (1 - level) - 1e-9)


def clusters(parameter_sets: np.ndarray) -> np.ndarray:
    """Number the runs of draws that share parameters. If all do, each draw stands alone."""
    runs = np.append(0, np.cumsum(np.diff(parameter_sets) != 0))
    return runs if runs[-1] else np.arange(runs.size)


def mean_error(values: np.ndarray, runs: np.ndarray) -> float:
    """The standard error of a mean, where only different runs are independent."""
    sums = np.bincount(runs, values - values.mean())
    if sums.size < 2:
        return np.nan
    return float(np.sqrt(sums @ sums * sums.size / (sums.size - 1)) / values.size)


def parameter_variance(values: np.ndarray, parameter_sets: np.ndarray) -> float:
    """The part of the variance that lies between parameter sets; NaN if that cannot be told."""
    _, group, counts = np.unique(parameter_sets, return_inverse=True, return_counts=True)
    if parameter_sets.min() < 0 or counts.max() < 2:
        return np.nan
    if counts.size == 1:
        return 0.0
    within = values - (np.bincount(group, values) / counts)[group]
    return max(float(values.var(ddof=1) - within @ within / (values.size - counts.size)), 0.0)


def updated_estimates(
    values: np.ndarray, next_year: np.ndarray, earlier: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The mean of `values` (draw, column) given each scenario's first rates (draw, cell).

    This is least-squares Monte Carlo. The scenarios are joint draws of parameters and paths, so
    the regression on the first year's log rates includes what that year teaches of the parameters.

    Args:
        earlier: Rates that are known by then. Only what the next year adds to them counts.

    Returns:
        The updated means, and the Monte Carlo error of each column's standard deviation.
    """
    draws, mean = len(values), values.mean(axis=0)
    cells = _weighted(next_year)
    if earlier is not None and earlier.size:
        known = _components(_weighted(earlier))
        cells, values = (x - known @ (known.T @ x) for x in (cells, values))
    basis = _components(cells)
    fitted, count = basis @ (basis.T @ (values - mean)), basis.shape[1]
    noise = ((values - mean - fitted) ** 2).sum(axis=0) / max(draws - count - 1, 1)
    # Each regressor explains one unit of noise by chance, which is taken out again.
    explained = np.maximum((fitted**2).sum(axis=0), 1e-300)
    genuine = np.maximum(explained - count * noise, 0)
    chance = count * noise / 2
    errors = np.sqrt(noise / draws * (1 + chance / np.maximum(genuine + chance, 1e-300)))
    return mean + fitted * np.sqrt(genuine / explained), errors * (count > 0)


def _weighted(rates: np.ndarray) -> np.ndarray:
    """Cells with many deaths say the most, which matters if only the main components are kept."""
    logs = np.log(np.maximum(rates, 1e-12))
    return (logs - logs.mean(axis=0)) * np.sqrt(rates.mean(axis=0))


def _components(cells: np.ndarray) -> np.ndarray:
    basis, sizes, _ = np.linalg.svd(cells, full_matrices=False)
    rank = int(np.count_nonzero(sizes > max(1e-6 * sizes.max(initial=0), 1e-10)))
    return basis[:, : min(rank, len(cells) // _DRAWS_A_REGRESSOR)]


def paired_order(
    leader: np.ndarray, follower: np.ndarray, correlation: float, rng: np.random.Generator
) -> np.ndarray:
    """The order of `follower` that ties its ranks to those of `leader` by a Gaussian copula."""
    from scipy.special import ndtri

    ranks = leader.argsort(kind="stable").argsort()
    scores = correlation * ndtri((ranks + 0.5) / ranks.size)
    scores += np.sqrt(1 - correlation**2) * rng.standard_normal(ranks.size)
    return follower.argsort(kind="stable")[scores.argsort().argsort()]
