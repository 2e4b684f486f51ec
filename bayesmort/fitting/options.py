"""What follows from a Bayesian model's options alone: its priors, and those of its dynamics."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bayesmort.data.covariates import Covariates
from bayesmort.dynamics.options import DYNAMICS_PRIORS, LEARNED_LOADINGS, DynamicsOptions
from bayesmort.dynamics.panel import dynamics_priors
from bayesmort.fitting.specification import overrides
from bayesmort.inference.distributions import Distribution
from bayesmort.inference.priors import as_number

#: What a subclass may write in PyMC, so that no kernel has its whole density.
EQUATIONS = ("equations", "predictor", "innovations")


def needs_graph(model: Any) -> bool:
    """Whether the model must be sampled by its PyMC graph, as no kernel has its whole density."""
    laws = any(isinstance(prior, Distribution) for prior in model.priors.values())
    return laws or overrides(type(model), *EQUATIONS)


def asks_for_relations(model: Any) -> bool:
    """Whether some option needs the causes to be fitted together."""
    ranked = bool(model.rank) or "rank" in model.priors or model.dynamics == "cointegrated"
    return ranked or model.var_order > 1 or needs_graph(model)


def with_panel_priors(model: Any, data: Any) -> Any:
    """The model with the panel's priors for `data`, where it has none of the user's."""
    taught = dynamics_priors(model.name, data, getattr(model, "misfit", False))
    return replace(model, priors={**taught, **model.priors})


def with_covariates(model: Any, data: Any, future: Any) -> Any:
    """The model with another `future` of its covariates, in the years that `data` did not use."""
    last = int(data.years[-1]) - model.covariate_lag
    return replace(model, covariates=model.covariates.continued(Covariates.of(future), last))


def learned_priors(model: Any) -> Mapping[str, float]:
    """The defaults that change where the strength of the relations is learned."""
    fixed = "loading_scale" in model.priors or model.priors.get("loading_spread") == 0
    return LEARNED_LOADINGS if model.dynamics == "cointegrated" and not fixed else {}


def all_priors(model: Any) -> dict[str, Any]:
    """Every prior of the model: the user's where given, and otherwise the default."""
    return {**model.default_priors(), **learned_priors(model), **model.priors}


def prior_of(model: Any, name: str) -> Any:
    """A prior as a number: the median, if it is a distribution."""
    return as_number(all_priors(model)[name])


def dynamics_of(model: Any) -> DynamicsOptions:
    """The options of the model's dynamics, which are checked as they are made."""
    given = all_priors(model)
    return DynamicsOptions(
        model.dynamics,
        model.rank,
        model.var_order,
        model.trend,
        {name: as_number(given[name]) for name in DYNAMICS_PRIORS},
        overrides(type(model), "innovations"),
        model.covariates.lagged(model.covariate_lag),
    )
