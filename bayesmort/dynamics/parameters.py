"""From standardised draws to the parameters of the dynamics, in the units of the series."""

import numpy as np
import xarray as xr
from scipy.special import expit

from bayesmort.data.trends import TRENDS
from bayesmort.dynamics.conjugate import Coefficients, Conditionals
from bayesmort.dynamics.process import Process
from bayesmort.dynamics.standardised import Dynamics, filters_of
from bayesmort.inference.blocks import Values


def process_of(
    dynamics: Dynamics,
    natural: Values,
    coefficients: Coefficients,
    first: np.ndarray,
    unit: np.ndarray | float = 1.0,
) -> Process:
    """The process in its first year, when it stands at `first` (draw, series).

    `unit` (draw, series) rescales latent series from the units in which they were sampled.
    """
    model, terms = dynamics.regression, len(dynamics.term_map)
    count, n = first.shape
    scale = np.broadcast_to(model.scale * unit, first.shape)
    ratio = scale[:, :, None] / scale[:, None, :]
    rows = coefficients.matrix.mT
    long_run = rows[..., dynamics.free_terms :] @ natural["relation_raw"]
    lagged = rows[..., terms : dynamics.free_terms].reshape(count, n, model.lags, n).swapaxes(1, 2)
    clock = rows[..., :terms] @ dynamics.term_map
    pi = long_run @ model.level_map * ratio
    constant = clock[..., 0] + long_run @ dynamics.level_origin - lagged.sum(1) @ model.lag_centre
    passing = expit(natural["transitory_share"])
    return Process(
        pi=pi,
        constant=scale * constant - model.anchor * np.einsum("dij,dj->di", pi, first),
        trend=scale * (clock[..., 1] + long_run @ dynamics.level_slope),
        gamma=lagged * ratio[:, None],
        covariance=coefficients.covariance * scale[:, :, None] * scale[:, None, :],
        base_drift=scale * model.drift,
        transitory_share=passing,
        drift_gain=(1 - passing) * expit(natural["drift_gain"]),
        drift_persistence=expit(natural["drift_persistence"]),
        level=first,
        changes=np.repeat((scale * model.lag_centre)[:, None], model.lags, axis=1),
        shock=np.zeros_like(first),
        drift=scale * natural["initial_drift"],
        time=0,
    )


def simulate_path(
    dynamics: Dynamics,
    natural: Values,
    coefficients: Coefficients,
    first: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Paths (draw, year, series) over the data's years, each starting at `first`."""
    process = process_of(dynamics, natural, coefficients, first)
    innovations = process.innovations(dynamics.years.size - 1, rng, natural["log_weight"])
    return np.concatenate([first[:, None], process.run(innovations)], axis=1)


def parameters(
    dynamics: Dynamics,
    natural: Values,
    coefficients: Coefficients,
    given: Conditionals,
    path: np.ndarray,
    unit: np.ndarray | float = 1.0,
) -> xr.Dataset:
    """The variables of the posterior, along `sample`, for the reported `path`.

    `Process.after` reads them back.
    """
    process = process_of(dynamics, natural, coefficients, path[:, 0], unit)
    restricted, unrestricted = TRENDS[dynamics.options.trend]
    filters = filters_of(dynamics.options)
    series, other = dynamics.dim, f"other_{dynamics.dim}"
    by_series = ("sample", series)
    terms = {
        "constant": process.constant + (not filters) * process.base_drift,
        "trend": process.trend,
    }
    pi = np.dstack([process.pi, *(terms[name] for name in restricted)])
    result = xr.Dataset(
        {
            "rank": ("sample", coefficients.rank),
            "rank_probability": (("sample", "candidate_rank"), given.rank_probability),
            "Pi": ((*by_series, "regressor"), pi),
            "Sigma": ((*by_series, other), process.covariance),
            "largest_root": ("sample", process.largest_root()),
        },
        coords={
            series: list(dynamics.labels),
            other: list(dynamics.labels),
            "regressor": dynamics.regressors,
            "candidate_rank": np.arange(dynamics.max_rank + 1),
        },
    )
    if unrestricted:
        result["Phi"] = (*by_series, "term"), np.dstack([terms[name] for name in unrestricted])
        result.coords["term"] = list(unrestricted)
    if dynamics.regression.lags:
        result["Gamma"] = ("sample", "lag", series, other), process.gamma
        result.coords["lag"] = np.arange(1, dynamics.regression.lags + 1)
    if filters:
        scale = dynamics.regression.scale * unit
        result.update({name: (by_series, getattr(process, name)) for name in filters})
        result["base_drift"] = by_series, process.base_drift
        result["last_shock"] = by_series, scale * given.state[:, 0]
    if "drift_gain" in filters:
        result["last_drift"] = by_series, scale * given.state[:, 1]
    if dynamics.tail_scale:
        result["volatility"] = ("sample", "change"), np.exp(-natural["log_weight"] / 2)
        result.coords["change"] = dynamics.years[1:]
        result["Sigma"].attrs["tail_scale"] = dynamics.tail_scale
    return result
