"""Common factors and equilibrium errors, by maximum likelihood or from a posterior."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesmort._checks import check_rank, whole_number
from bayesmort.cointegration.coding import IcdMethod, coded_series, spliced
from bayesmort.cointegration.decomposition import decompose, deviations
from bayesmort.cointegration.design import build_design, check_model, reduced_rank, regress
from bayesmort.cointegration.draws import BayesianFit, Draws, likeliest_rank, stable_draws
from bayesmort.data.grid import chosen_causes
from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import SeriesData, Table
from bayesmort.data.trends import Trend
from bayesmort.errors import SpecificationError


def common_factors(
    source: MortalityData | SeriesData | Table | BayesianFit,
    rank: int | None = None,
    var_order: int | None = None,
    trend: Trend | None = None,
    *,
    icd: IcdMethod | None = None,
    normalize: Sequence[str] | None = None,
) -> xr.Dataset:
    """Split the series into a permanent and a transitory part, as Arnold and Glushko (2021) do.

        f_t = α⊥' y_t less its mean,   z_t = β' y_t less its mean or trend
        y_t = permanent_t + α (β'α)⁻¹ z_t

    A sign that the data leave open is set so that the factor or component falls over time.

    Args:
        source: Data, for maximum-likelihood estimates. Or a `bayesmort.VECM` fit, which gives every
            variable a `draw` dimension: one for each draw of that rank that is not explosive.
            Adaptive dynamics filter the changes, Δy = Ψ(L) u, and Ψ(1) α then takes α's place.
        rank: Data need one. For a fit the default is the commonest among those draws.
        var_order, trend, icd: For data only. The defaults are 1, "restricted-trend" and "ratios".
        normalize: One series a relation, whose coefficients in β become the identity matrix. By
            default the first series serve for data, and β is orthonormal for a fit.

    Returns:
        `factor` (year, number), the n - r common factors, and their `weight` α⊥ (cause, number).
        `component` (year, number), their principal components on correlations, and each one's
        `variance_share`. `equilibrium_error` z (year, vector), with `relation` β and `loading` α.
        `permanent` and `transitory` (year, cause), which add up to `observed`.
    """
    if isinstance(source, BayesianFit):
        if (var_order, trend, icd) != (None, None, None):
            raise SpecificationError("A fit has its own var_order, trend and icd. Leave them out.")
        draws = stable_draws(source, likeliest_rank(source) if rank is None else rank)
        return _posterior_factors(draws, normalize)
    series = spliced(coded_series(source, "ratios" if icd is None else icd))
    if rank is None:
        raise SpecificationError("Give the rank, such as johansen(data).rank(), or use analyze.")
    order, case = 1 if var_order is None else var_order, trend or "restricted-trend"
    check_model(series, order, case)
    _check_trends(rank, len(series.causes))
    design = build_design(series, order, case)
    solution = reduced_rank(design)
    relations = solution.relations[:, :rank]
    relations = relations @ np.linalg.inv(relations[_pivots(series.causes, rank, normalize)])
    loading = regress(design, relations)[0][:rank].T
    observed = series.values.copy(data=series.ordinary_values())
    parts = decompose(observed, loading, relations, solution, case)
    return parts.assign_attrs(rank=rank, var_order=order, trend=case)


def equilibrium_errors(
    fit: BayesianFit, rank: int | None = None, *, normalize: Sequence[str] | None = None
) -> xr.DataArray:
    """Each relation's distance from equilibrium (draw, year, vector): β'y less its mean or trend.

    There is a draw for each one of the `bayesmort.VECM` fit that has the rank and is not explosive.

    Args:
        rank: The default is the commonest rank above zero among those draws.
        normalize: One series a relation, whose coefficients in β become the identity matrix. By
            default β is orthonormal, and turned as in `fit.relations`.
    """
    rank = likeliest_rank(fit, 1) if rank is None else whole_number("rank", rank, 1)
    draws = stable_draws(fit, rank)
    levels = draws.levels()
    return xr.DataArray(
        deviations(levels.to_numpy(), draws.relations(normalize)[1], fit.model.trend),
        {"draw": draws.numbers, "year": levels["year"], "vector": np.arange(1, rank + 1)},
        name="equilibrium_error",
        attrs=draws.attrs,
    )


def _posterior_factors(draws: Draws, normalize: Sequence[str] | None) -> xr.Dataset:
    order, trend, levels = draws.fit.model.var_order, draws.fit.model.trend, draws.levels()
    _check_trends(draws.attrs["rank"], levels.sizes["cause"])
    mean = SeriesData(levels.mean("draw"))
    check_model(mean, order, trend)
    solution = reduced_rank(build_design(mean, order, trend))
    loading, relations = draws.relations(normalize)
    loading = draws.lasting_share()[..., None] * loading
    parts = decompose(levels, loading, relations, solution, trend)
    return parts.assign_attrs(draws.attrs, var_order=order, trend=trend)


def _check_trends(rank: int, count: int) -> None:
    check_rank(rank, count)
    if rank == count:
        raise SpecificationError(
            f"At rank {rank} all {count} series are stationary, so they have no common trend. "
            "Choose a lower rank."
        )


def _pivots(names: list[str], rank: int, normalize: Sequence[str] | None) -> list[int]:
    chosen = names[:rank] if normalize is None or not rank else chosen_causes(names, normalize)
    if len(chosen) != rank:
        raise SpecificationError(f"normalize needs {rank} different series, one a relation.")
    return [names.index(name) for name in chosen]
