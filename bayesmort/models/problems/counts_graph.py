"""Deaths as an observed PyMC variable. PyMC's own count distributions refuse fractions."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmort.data.mortality import MortalityData
from bayesmort.inference.variables import dims_for
from bayesmort.models.likelihoods import Observations


def observe_deaths(
    observations: Observations, data: MortalityData, predictor: Any, log_dispersion: Any
) -> None:
    """Add `deaths` to the model. A cell that is not used has no deaths and no exposure."""
    deaths, exposure = observations.deaths, observations.exposure
    log_exposure = np.log(np.where(observations.used, exposure, 1))
    overdispersed = observations.likelihood == "negative-binomial"

    def logp(value: Any, eta: Any, log_size: Any) -> Any:
        common = value * (eta + log_exposure) - pt.gammaln(value + 1)
        if observations.likelihood == "poisson":
            return (common - exposure * pt.exp(eta)).sum()
        if overdispersed:
            size = pt.exp(log_size)
            rising = pt.gammaln(value + size) - pt.gammaln(size) - value * log_size
            return (
                common + rising - (value + size) * pt.log1p(exposure * pt.exp(eta) / size)
            ).sum()
        trials = exposure[..., 0]
        survivors = trials - value.sum(axis=2)
        orderings = pt.gammaln(trials + 1) - pt.gammaln(survivors + 1)
        normaliser = trials * pt.log1p(pt.exp(eta).sum(axis=2))
        return (common - value * log_exposure).sum() + (orderings - normaliser).sum()

    def random(eta: np.ndarray, log_size: np.ndarray, rng: Any = None, size: Any = None) -> Any:
        eta = eta if size is None else np.broadcast_to(eta, (*size, *deaths.shape))
        return np.nan_to_num(
            observations.draw(eta, np.exp(log_size) if overdispersed else None, rng)
        )

    pm.CustomDist(
        "deaths",
        predictor,
        log_dispersion if overdispersed else np.zeros(len(data.causes)),
        logp=logp,
        random=random,
        signature="(t,x,c),(c)->(t,x,c)",
        observed=deaths,
        dims=dims_for({"year": data.years, "age": data.ages, "cause": data.causes}),
    )
