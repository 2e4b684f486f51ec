"""Maximum-likelihood estimates of a VECM of a given rank."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesmort._checks import check_rank
from bayesmort.cointegration.design import (
    LOG_2_PI_E,
    build_design,
    reduced_rank,
    regress,
    time_terms,
)
from bayesmort.data.series import SeriesData, interpolated
from bayesmort.data.trends import TRENDS, Trend


def estimate_vecm(
    series: SeriesData, var_order: int, trend: Trend, rank: int, stationary: Sequence[str] = ()
) -> xr.Dataset:
    """Estimate β from the series not `stationary`, then every series' equation given β.

    Returns `loading` α, `relation` β with the identity on top, `relation_term` for its restricted
    terms, `long_run` Π = α β', `short_run` Γ, `deterministic` and `dummy` Φ, and `covariance` Σ,
    corrected for degrees of freedom. Blocks that the model lacks are absent. The coordinate
    `residual` has a row for each year that informs Σ.
    """
    names, terms = series.causes, TRENDS[trend]
    n, kept = len(names), [name for name in names if name not in stationary]
    check_rank(rank, len(kept), "series with a unit root" if stationary else "series")
    design = build_design(series, var_order, trend)
    reduced_rank(design)  # Refuses a singular design before statsmodels meets it.
    relations = np.zeros((design.levels.shape[1], rank))
    if rank:
        rows = [*map(names.index, kept), *range(n, len(relations))]
        relations[rows] = _relations(series.select(causes=kept), var_order, trend, rank)
    coefficients, errors, residuals = regress(design, relations)
    count, squares = len(residuals), residuals.T @ residuals
    edges = np.cumsum([rank, n * (var_order - 1), len(terms.unrestricted)])

    variables: dict[str, tuple[tuple[str, ...], np.ndarray]] = {
        "relation": (("cause", "vector"), relations[:n]),
        "relation_term": (("restricted_term", "vector"), relations[n:]),
        "long_run": (("cause", "other_cause"), (relations[:n] @ coefficients[:rank]).T),
    }
    for suffix, values in (("", coefficients), ("_se", errors)):
        loading, short_run, deterministic, dummy = np.split(values, edges)
        variables |= {
            f"loading{suffix}": (("cause", "vector"), loading.T),
            f"short_run{suffix}": (("lag", "cause", "other_cause"), short_run.reshape(-1, n, n).mT),
            f"deterministic{suffix}": (("cause", "term"), deterministic.T),
            f"dummy{suffix}": (("break_year", "cause"), dummy),
        }
    variables["covariance"] = (("cause", "other_cause"), squares / (count - len(coefficients)))
    ordinary = ~np.isin(series.years[design.rows], design.dummy_years)
    log_det = np.linalg.slogdet(squares / count)[1]
    estimates = xr.Dataset(
        # In the layout that a saved fit comes back in, so that both round alike.
        {name: (dims, np.ascontiguousarray(values)) for name, (dims, values) in variables.items()},
        coords={
            "cause": names,
            "other_cause": names,
            "vector": np.arange(1, rank + 1),
            "lag": np.arange(1, var_order),
            "term": list(terms.unrestricted),
            "restricted_term": list(terms.restricted),
            "break_year": design.dummy_years,
            "residual_year": series.years[design.rows][ordinary],
            "residual": (("residual_year", "cause"), residuals[ordinary]),
        },
        attrs={
            "rank": rank,
            "var_order": var_order,
            "trend": trend,
            "first_year": int(series.years[0]),
            "log_likelihood": float(-count / 2 * (n * LOG_2_PI_E + log_det)),
        },
    )
    estimates = estimates.drop_dims([dim for dim, size in estimates.sizes.items() if size == 0])
    return estimates.assign_attrs(largest_root=_largest_root(var_matrices(estimates)))


def levels_form(long_run: np.ndarray, short_run: np.ndarray) -> np.ndarray:
    """The A_i of y_t = Σ A_i y_{t-i}, from Π (..., n, n) and Γ (..., lag, n, n)."""
    first = -(np.eye(long_run.shape[-1]) + long_run)[..., None, :, :]
    return np.diff(np.concatenate([first, short_run, np.zeros_like(first)], axis=-3), axis=-3)


def var_matrices(estimates: xr.Dataset) -> np.ndarray:
    """The estimates as the matrices (lag, series, series) of a VAR in levels."""
    long_run = estimates["long_run"].to_numpy()
    none = np.empty((0, *long_run.shape))
    return levels_form(long_run, np.asarray(estimates.get("short_run", none)))


def intercepts(estimates: xr.Dataset, years: np.ndarray) -> np.ndarray:
    """What the constant and trend, restricted or not, add in `years` (year, series)."""
    terms, time = TRENDS[estimates.attrs["trend"]], years - estimates.attrs["first_year"] + 1
    total = np.zeros((years.size, estimates.sizes["cause"]))
    if "deterministic" in estimates:
        total += time_terms(terms.unrestricted, time) @ estimates["deterministic"].to_numpy().T
    if "relation_term" in estimates:
        effect = estimates["relation_term"].to_numpy() @ estimates["loading"].to_numpy().T
        total += time_terms(terms.restricted, time - 1) @ effect
    return total


def _largest_root(matrices: np.ndarray) -> float:
    order, n, _ = matrices.shape
    companion = np.eye(order * n, k=-n)
    companion[:n] = np.hstack(list(matrices))
    return float(abs(np.linalg.eigvals(companion)).max())


def _relations(series: SeriesData, var_order: int, trend: Trend, rank: int) -> np.ndarray:
    """β above its restricted terms (series + term, rank)."""
    design = build_design(series, var_order, trend)
    if rank == len(series.causes):  # Least squares, and statsmodels refuses a single series.
        relations = reduced_rank(design).relations
        return relations @ np.linalg.inv(relations[:rank])
    from statsmodels.tsa.vector_ar.vecm import VECM

    # statsmodels takes no gaps, but a year with a dummy of its own has no say in the estimates.
    ignored = np.setdiff1d(series.years[var_order:], series.years[design.rows])
    dummies = (series.years[:, None] == np.r_[design.dummy_years, ignored]).astype(float)
    scale = design.changes.std(axis=0)
    codes = dict(zip(TRENDS, ("n", "ci", "co", "coli", "colo"), strict=True))
    result = VECM(
        interpolated(series.ordinary_values()) / scale,
        exog=dummies if dummies.size else None,
        k_ar_diff=var_order - 1,
        coint_rank=rank,
        deterministic=codes[trend],
    ).fit()
    return np.vstack([result.beta / scale[:, None], result.det_coef_coint]).real * scale[:rank]
