"""Gonzalo and Granger's (1995) decomposition, for one set of parameters or for many draws.

Every array may have leading dimensions of draws.
"""

import numpy as np
import xarray as xr

from bayesmort.cointegration.design import ReducedRank, time_terms
from bayesmort.data.trends import TRENDS, Trend


def deviations(values: np.ndarray, relations: np.ndarray, trend: Trend) -> np.ndarray:
    """β'y (year, vector) less its mean or trend, of y (year, series) and β (regressor, vector)."""
    n, time = values.shape[-1], np.arange(1, values.shape[-2] + 1)
    errors = values @ relations[..., :n, :]
    errors += time_terms(TRENDS[trend].restricted, time) @ relations[..., n:, :]
    known, terms = _complete_years(values), time_terms(TRENDS[trend].unrestricted, time)
    return errors - terms @ (np.linalg.pinv(terms[known]) @ errors[..., known, :])


def factor_weights(loading: np.ndarray, solution: ReducedRank) -> np.ndarray:
    """α⊥ (series, factor) for α (series, vector), of which only the space matters.

    Of the bases with α⊥' S00 α⊥ = I it is the nearest to Gonzalo and Granger's eigenvectors, so a
    factor means the same in every draw. At the maximum-likelihood α it equals them.
    """
    basis, rank = solution.factor_weights, loading.shape[-1]
    free = np.linalg.qr(basis.T @ loading, mode="complete").Q[..., rank:]
    left, _, right = np.linalg.svd(free[..., rank:, :].mT)
    return basis @ free @ left @ right


def decompose(
    observed: xr.DataArray,
    loading: np.ndarray,
    relations: np.ndarray,
    solution: ReducedRank,
    trend: Trend,
) -> xr.Dataset:
    """What `common_factors` returns, for `observed` (year, cause) and its α and β."""
    values, draws = observed.to_numpy(), observed.dims[:-2]
    n, rank = loading.shape[-2:]
    known = _complete_years(values)
    errors = deviations(values, relations, trend)
    transitory = errors @ np.linalg.solve(loading.mT @ relations[..., :n, :], loading.mT)

    centred = values - values[..., known, :].mean(axis=-2, keepdims=True)
    weights = factor_weights(loading, solution)
    classical = centred.reshape(-1, *values.shape[-2:]).mean(axis=0) @ solution.factor_weights
    weights *= _signs(centred @ weights, known, classical[:, rank:])
    factors = centred @ weights
    scaled = factors / factors[..., known, :].std(axis=-2, ddof=1, keepdims=True)
    _, spreads, axes = np.linalg.svd(scaled[..., known, :], full_matrices=False)
    components = scaled @ axes.mT
    variables = {
        "factor": (("year", "number"), factors),
        "weight": (("cause", "number"), weights),
        "component": (("year", "number"), components * _signs(components, known)),
        "variance_share": (("number",), spreads**2 / (spreads**2).sum(axis=-1, keepdims=True)),
        "equilibrium_error": (("year", "vector"), errors),
        "relation": (("cause", "vector"), relations[..., :n, :]),
        "loading": (("cause", "vector"), loading),
        "observed": (("year", "cause"), values),
        "permanent": (("year", "cause"), values - transitory),
        "transitory": (("year", "cause"), transitory),
    }
    return xr.Dataset(
        {name: ((*draws, *dims), array) for name, (dims, array) in variables.items()},
        coords={
            **observed.coords,
            "number": np.arange(1, n - rank + 1),
            "vector": np.arange(1, rank + 1),
        },
    )


def _complete_years(values: np.ndarray) -> np.ndarray:
    return np.isfinite(values).all(axis=-1).reshape(-1, values.shape[-2]).all(axis=0)


def _signs(columns: np.ndarray, known: np.ndarray, like: np.ndarray | None = None) -> np.ndarray:
    """The signs (1, column) that make centred `columns` (year, column) fall over time.

    Draws follow one shape, since a column with little slope would flip from draw to draw. That is
    `like`, or else what they have in common.
    """
    time = np.flatnonzero(known)
    paths = columns[..., known, :].reshape(-1, time.size, columns.shape[-1])
    paths = paths.transpose(2, 0, 1) / np.linalg.norm(paths, axis=1).T[..., None]
    shapes = np.linalg.svd(paths, full_matrices=False).Vh[:, 0] if like is None else like[known].T
    shapes *= np.where(shapes @ (time - time.mean()) > 0, -1, 1)[:, None]
    signs = np.where(np.einsum("cdt,ct->dc", paths, shapes) < 0, -1, 1)
    return signs.reshape(*columns.shape[:-2], 1, -1)
