"""The likelihood of the deaths, in PyMC."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from bayesmort.dynamics.graph import NOT_TO_SIMULATE
from bayesmort.engine.counts_kernel import counts_of
from bayesmort.engine.graph_kernels import counts_kernel
from bayesmort.engine.integrated import Integrated
from bayesmort.errors import SpecificationError
from bayesmort.fitting.likelihoods import LOG_DISPERSION_SCALE, Observations
from bayesmort.inference.arrays import Values, math_for
from bayesmort.inference.variables import Priors, custom_variable, report

# Keeps a rate that underflows from having no logarithm.
_TINY = 1e-300


def add_to_graph(predictor: Any, terms: Any) -> Any:
    """`deaths` about `predictor` plus the departure, which the collapsed form integrates out."""
    observations, departure, split = terms.bound.observations, terms.departure_term, None
    log_dispersion = np.zeros(len(terms.data.causes))
    if observations.likelihood == "negative-binomial":
        log_dispersion = _log_dispersion(terms.priors)
    integrated = departure.integrated if departure and terms.collapsed else None
    if departure and not terms.collapsed:
        observations = departure.observed(observations)
        predictor = predictor + departure.add_to_graph()
    if terms.total is not None:
        # The total also has the deaths of any cause that began with a shock.
        own, whole = observations.deaths.sum(axis=2), np.nansum(terms.bound.whole.deaths, axis=2)
        split = terms.total[..., 0] * np.divide(own, whole, out=np.ones_like(own), where=whole > 0)
    return counts_variable(predictor, log_dispersion, observations, "cause", integrated, split)


def counts_variable(
    predictor: Any,
    log_dispersion: Any,
    observations: Observations,
    series: str,
    integrated: Integrated | None = None,
    total: Any = None,
) -> Any:
    """`deaths` (year, age, series). Simulated ones are a split of the `total`, if there is one.

    Their density is still that of the counts. The model by cause is conditioned on the totals,
    which only divides its likelihood by a constant.
    """
    overdispersed = observations.likelihood == "negative-binomial"

    def size(given: Values) -> Any:
        own = given["log_dispersion"]
        return math_for(own).exp(own) if overdispersed else None

    def logp(value: Any, given: Values) -> Any:
        if integrated is None:
            return observations.log_likelihood(given["predictor"], size(given), value)
        of_dispersion = integrated.of_dispersion(size(given)).sum() if overdispersed else 0
        return integrated.of_predictor(given["predictor"]) + of_dispersion

    def random(given: Values, rng: np.random.Generator) -> np.ndarray:
        if integrated is not None:
            raise SpecificationError(NOT_TO_SIMULATE)
        if total is None:
            return np.nan_to_num(observations.draw(given["predictor"], size(given), rng))
        logs = np.nan_to_num(given["predictor"])
        if overdispersed:
            logs += np.log(rng.gamma(size(given), 1 / size(given), logs.shape) + _TINY)
        shares = special.softmax(np.where(observations.used, logs, -1 / _TINY), axis=2)
        return observations.used * rng.multinomial(
            np.round(given["total"]).astype(np.int64), shares
        )

    return custom_variable(
        "deaths",
        observations.deaths,
        {"predictor": predictor, "log_dispersion": log_dispersion, "total": total},
        logp=logp,
        random=random,
        kernel=counts_kernel(counts_of(observations, integrated)),
        observed=observations.deaths,
        dims=("year", "age", series),
    )


def _log_dispersion(priors: Priors) -> Any:
    if (dispersion := priors.replacing("dispersion", "dispersion", ("cause",))) is None:
        median = np.log(priors("dispersion"))
        dispersion = pt.exp(pm.Normal("log_dispersion", median, LOG_DISPERSION_SCALE, dims="cause"))
    logarithm = report("log_dispersion", pt.log(dispersion), ("cause",))
    report("dispersion", dispersion, ("cause",))
    return logarithm
