"""From the standardised regression to the parameters of the dynamics, in the series' own units."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import softmax

from bayesmort.data.trends import TRENDS
from bayesmort.dynamics import conjugate, regression
from bayesmort.dynamics.process import Process
from bayesmort.dynamics.regression import Coefficients
from bayesmort.dynamics.standardised import Dynamics
from bayesmort.inference.arrays import Labelled, Values, applied, joined, math_for

#: Every name that `described` may give a variable.
REPORTED = (
    *("rank", "rank_probability", "largest_root", "Pi", "Gamma", "Phi", "Sigma", "Sigma_root"),
    *("base_drift", "first_drift", "last_drift", "last_shock", "volatility", "loading_strength"),
    *regression.LOGIT_SCALES,
)


def unit_of(dynamics: Dynamics, path: Any, reported: Any) -> Any:
    """The standardised unit (series,) in the units of `reported`, which is `path` rescaled."""
    own, others = (x - x[..., :1, :] for x in (path, reported))
    return dynamics.scale * (own * others).sum(axis=-2) / (own**2).sum(axis=-2)


def process_of(
    dynamics: Dynamics, values: Values, coefficients: Coefficients, first: Any, unit: Any
) -> Process:
    """The process in its first year, when it stands at `first`, in multiples of `unit`."""
    n, terms, free = len(dynamics.labels), len(dynamics.term_map), dynamics.free_terms
    rows, ratio = coefficients.matrix.mT, unit[..., None] / unit[..., None, :]
    # The effects of the lagged levels, of 1, of t and of the covariates.
    effects = rows[..., :terms] @ np.pad(dynamics.term_map, ((0, 0), (n, 0)))
    effects = effects + rows[..., free:] @ regression.relations_of(values) @ dynamics.level_map
    lagged = rows[..., terms:free][..., np.arange(free - terms).reshape(-1, n)].swapaxes(-2, -3)
    pi, root = effects[..., :n] * ratio, unit[..., None] * coefficients.root.mT
    constant = unit * (effects[..., n] - lagged.sum(axis=-3) @ dynamics.mean_change)
    passing, gain, persistence = regression.shares(values)
    return Process(
        pi=pi,
        constant=constant - float(dynamics.latent) * applied(pi, first),
        trend=unit * effects[..., n + 1],
        covariate=unit[..., None] * effects[..., n + 2 :],
        gamma=lagged * ratio[..., None, :, :],
        root=root,
        base_drift=unit * dynamics.drift(values),
        transitory_share=passing,
        drift_gain=gain,
        drift_persistence=persistence,
        level=first,
        changes=(unit * dynamics.mean_change)[..., None, :] * np.ones((dynamics.lags, 1)),
        shock=0 * first,
        drift=unit * values["initial_drift"],
        time=0,
    )


def parameters(
    dynamics: Dynamics, values: Values, coefficients: Coefficients | None, first: Any, unit: Any
) -> Labelled:
    """The parameters under the posterior's names, less those that need missing `coefficients`."""
    options, series = dynamics.options, (dynamics.dim,)
    square = (*series, f"other_{dynamics.dim}")
    found: Labelled = {}
    if coefficients is not None:
        process = process_of(dynamics, values, coefficients, first, unit)
        constant = process.constant + (0 if options.filters else process.base_drift)
        terms = {"constant": constant[..., None], "trend": process.trend[..., None]}
        restricted, unrestricted = ([terms[k] for k in names] for names in TRENDS[options.trend])
        found["Pi"] = (*series, "regressor"), joined([process.pi, *restricted])
        found["Sigma"] = square, process.root @ process.root.mT
        if options.own_innovations:
            found["Sigma_root"] = square, process.root
        if unrestricted := unrestricted + [process.covariate] * bool(options.covariates):
            found["Phi"] = (*series, "term"), joined(unrestricted)
        if dynamics.lags:
            found["Gamma"] = ("lag", *square), process.gamma
    if dynamics.loading_spread:
        logs = values["log_strengths"][..., 0]
        found["loading_strength"] = (), math_for(logs).exp(logs)
    shares = zip(regression.LOGIT_SCALES, regression.shares(values), strict=True)
    found |= {name: (series, share) for name, share in shares if name in options.filters}
    if options.filters:
        found["base_drift"] = series, unit * dynamics.drift(values)
    if "drift_gain" in options.filters:
        found["first_drift"] = series, unit * values["initial_drift"]
    if options.tail_scale:
        weights = values["log_weights"]
        found["volatility"] = ("change",), math_for(weights).exp(-weights / 2)
    return found


def reported_parameters(
    dynamics: Dynamics,
    draws: Values,
    path: np.ndarray,
    reported: np.ndarray,
    rng: np.random.Generator | None,
) -> xr.Dataset:
    """All the posterior's variables of the dynamics, along `sample`. `Process` reads them back.

    Args:
        draws: The draws of the model's variables, by name.
        path, reported: (sample, year, series), as sampled and as the posterior has it.
        rng: Draws what was integrated out. It is None for draws from the prior.
    """
    values, count = {**draws, **dynamics.natural(draws)}, len(path)
    options, unit = dynamics.options, unit_of(dynamics, path, reported)
    found: Labelled = {}
    ranks = draws.get("rank", np.full(count, dynamics.max_rank))
    probability = draws.get("rank_probability", np.eye(dynamics.max_rank + 1)[ranks])
    if rng is not None and not options.own_innovations:
        gram = regression.gram_matrix(dynamics, values, path)
        probability = softmax(regression.collapsed_by_rank(dynamics, values, gram), axis=1)
    if rng is not None and "rank" not in draws:
        ranks = conjugate.draw_ranks(probability, rng)
    if "standardised_root" in draws:
        root = draws["standardised_root"]
        matrix = regression.of_rank(
            dynamics, draws.get("standardised_coefficients", root[:, :0]), ranks
        )
        coefficients = Coefficients(matrix, root)
    else:
        assert rng is not None
        coefficients = conjugate.draw_coefficients(dynamics, values, gram, ranks, rng)
    found["rank"] = (), ranks
    if rng is not None:
        found["rank_probability"] = ("candidate_rank",), probability
    found |= parameters(dynamics, values, coefficients, reported[:, 0], unit)
    if options.filters:
        changes = np.diff(path, axis=1) / dynamics.scale - dynamics.drift(values)[..., None, :]
        shocks, drift = regression.filtered(values, changes)
        found["last_shock"] = (dynamics.dim,), unit * shocks[:, -1]
        if "drift_gain" in options.filters:
            found["last_drift"] = (dynamics.dim,), unit * drift
    result = xr.Dataset({name: (("sample", *dims), x) for name, (dims, x) in found.items()})
    result.coords.update({dim: x for dim, x in dynamics.coords.items() if dim in result.dims})
    if options.tail_scale:
        result["Sigma"].attrs["tail_scale"] = options.tail_scale
    return result.assign(largest_root=("sample", Process.after(result, reported).largest_root()))
