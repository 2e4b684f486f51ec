"""How a shock to one series moves every series over the following years."""

from typing import Literal, Protocol, runtime_checkable

import numpy as np
import xarray as xr

from bayesmort._checks import one_of, whole_number
from bayesmort.cointegration.draws import BayesianFit, stable_draws
from bayesmort.cointegration.estimates import var_matrices
from bayesmort.errors import SpecificationError

Shock = Literal["generalized", "orthogonal", "unit"]


@runtime_checkable
class Estimated(Protocol):
    """An `Analysis`, or a `baselines.Johansen` fit."""

    @property
    def estimates(self) -> xr.Dataset: ...


def impulse_responses(
    fit: BayesianFit | Estimated,
    horizon: int = 20,
    *,
    shock: Shock = "generalized",
    rank: int | None = None,
) -> xr.DataArray:
    """The response of each `cause`, in its level, 0 to `horizon` years after a shock to `shocked`.

    Args:
        fit: A `bayesmort.VECM` fit, which gives (draw, horizon, cause, shocked) for the draws that
            are not explosive. An `Analysis` or a `baselines.Johansen` fit gives no `draw`.
        shock: "generalized" is one standard deviation, with the other series moving as their
            correlation with it implies. "orthogonal" uses the Cholesky factor of Σ, and so depends
            on the order of the series. "unit" is 1 in that series and 0 in the others.
        rank: Keep only the draws of this rank. By default all ranks count.
    """
    one_of("shock", shock, ("generalized", "orthogonal", "unit"))
    steps = np.arange(whole_number("horizon", horizon) + 1)
    if isinstance(fit, BayesianFit):
        draws = stable_draws(fit, rank)
        responses, covariance = fit._responses(horizon)[draws.numbers], draws["Sigma"]
        names, leading, attrs = fit.posterior["cause"], {"draw": draws.numbers}, draws.attrs
    elif isinstance(fit, Estimated) and "long_run" in fit.estimates:
        if rank not in (None, own := fit.estimates.attrs["rank"]):
            raise SpecificationError(f"These estimates have rank {own}. Leave the rank out.")
        responses = _moving_average(var_matrices(fit.estimates), horizon)
        covariance = fit.estimates["covariance"].to_numpy()
        names, leading, attrs = fit.estimates["cause"], {}, {"rank": own}
    else:
        raise SpecificationError(
            "impulse_responses needs a VECM fit, a Johansen fit or the result of analyze."
        )
    if shock == "orthogonal":
        responses = responses @ np.linalg.cholesky(covariance)[..., None, :, :]
    elif shock == "generalized":
        spread = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
        responses = responses @ (covariance / spread[..., None, :])[..., None, :, :]
    return xr.DataArray(
        responses,
        {**leading, "horizon": steps, "cause": names.to_numpy(), "shocked": names.to_numpy()},
        name="response",
        attrs={**attrs, "shock": shock},
    )


def _moving_average(matrices: np.ndarray, horizon: int) -> np.ndarray:
    """The responses (0..horizon, series, shocked series) of y_t = Σ A_i y_{t-i} + ε_t to unit ε."""
    responses = [np.eye(matrices.shape[-1])]
    for _ in range(horizon):
        terms = [a @ r for a, r in zip(matrices, reversed(responses), strict=False)]
        responses.append(np.sum(terms, axis=0))
    return np.array(responses)
