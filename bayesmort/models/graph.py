"""A model's PyMC graph, and the passage between its variables and those of a posterior."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayesmort._cores import one_thread
from bayesmort.dynamics.graph import STANDARDISED
from bayesmort.dynamics.recovery import recovered
from bayesmort.errors import SpecificationError
from bayesmort.fitting.specification import changed_options, to_plain
from bayesmort.inference.interpreter import uncompiled
from bayesmort.models.definition import Definition
from bayesmort.models.posterior import assembled, labelled, with_dynamics
from bayesmort.models.predictor import coding_steps_of
from bayesmort.models.terms import Terms

#: The graph's record of the model and the data that it was built from, which traces carry along.
FINGERPRINT = "fingerprint"
#: The variables of other shared terms that a posterior has in another form.
WORKING = ("log_dispersion", "shock_raw", "shock_fading_logit")


class _NotExtendedInPlace(list):
    """PyMC 5's posterior predictive adds a graph's observed variables to its list a second time."""

    def __iadd__(self, others: Any) -> list:  # type: ignore[misc, override]
        return [*self, *others]


@dataclass(frozen=True, eq=False)
class Graph:
    """What `equations` built: one PyMC model, with submodels if causes are fitted apart."""

    model: Definition
    data: Any
    pymc: pm.Model
    parts: list[Terms]

    @classmethod
    def of(cls, model: Definition, data: Any, *, collapsed: bool) -> "Graph":
        """Run the model's equations."""
        mark, (model, data) = fingerprint(model, data), model._bound(data)
        parts = [Terms(model, own, k, collapsed=collapsed) for k, own in model._parts(data).items()]
        # Priors are scaled at a mode, which must be rounded as it is in a fit.
        with one_thread(), uncompiled(), pm.Model(model=None) as graph:
            for terms in parts:
                own = model.equations(terms.data, terms)
                if not isinstance(own, pm.Model):
                    raise SpecificationError(f"equations must return its pm.Model, not {own!r}.")
                with own:
                    terms.finish(own)
            pm.Data(FINGERPRINT, mark)
        graph.observed_RVs = _NotExtendedInPlace(graph.observed_RVs)
        return cls(model, data, graph, parts)

    @classmethod
    def like(cls, model: Definition, data: Any, names: Iterable[str]) -> "Graph":
        """The graph in the form that has variables of these `names`."""
        mark = "rank" if model._dynamics.own_innovations else "Sigma_diagonal_raw"
        return cls.of(model, data, collapsed=all(n.split("::")[-1] != mark for n in names))

    @cached_property
    def working(self) -> set[str]:
        """The variables that a posterior leaves out, because `free_variables` gets them back."""
        names = {FINGERPRINT}
        for terms in self.parts:
            shared = {terms.prefix + name for name in (*STANDARDISED, *WORKING, "icd_step")}
            blocks = terms.target.layout.blocks if terms.target else ()
            names |= (shared & terms.made) | {terms.prefix + name for name in blocks}
        return names

    @property
    def observed(self) -> list[Any]:
        """The variable of each part that the data are."""
        names = (terms.prefix + name for terms in self.parts for name in ("deaths", "observed"))
        return [self.pymc[name] for name in names if name in self.pymc.named_vars]

    def posterior(
        self, draws: Mapping[str, np.ndarray], graph: pm.Model, rng: np.random.Generator | None
    ) -> xr.Dataset:
        """From `draws` (sample, ...) of the variables of `graph`, which may extend this one.

        `rng` draws what was integrated out. It is None for draws from the prior.
        """
        left_out = self.working | {variable.name for variable in graph.observed_RVs}
        kept = [name for name in graph.named_vars if name in draws and name not in left_out]
        parts = []
        for terms in self.parts:
            prefix, dynamics = terms.prefix, terms.law.dynamics if terms.law else None
            names = [
                k
                for k in kept
                if not prefix or (k.startswith(prefix) and k in self.pymc.named_vars)
            ]
            kept = [name for name in kept if name not in names]
            own = _dataset(graph, {name: draws[name] for name in names}, prefix)
            parts.append(
                with_dynamics(own, self.model.factors, dynamics, _within(draws, prefix), rng)
            )
        return assembled(parts).merge(_dataset(graph, {name: draws[name] for name in kept}, ""))

    def free_variables(self, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        """The draws of this graph's free variables that give `posterior`, along `sample`."""
        found: dict[str, np.ndarray] = {}
        for terms in self.parts:
            own = _free_variables(terms, posterior, rng)
            found |= {terms.prefix + name: values for name, values in own.items()}
        graph, variables = self.pymc, {}
        for name in (v.name for v in graph.free_RVs if v.name not in posterior):
            dims = tuple(graph.named_vars_to_dims.get(name, ()))
            variables[name] = dims, found[name].reshape(-1, *(len(graph.coords[d]) for d in dims))
        return labelled(variables, graph.coords)

    def prior_draws(self, count: int, seed: int) -> dict[str, np.ndarray]:
        """Every variable (sample, ...) from the prior, the observed ones included."""
        with uncompiled(), np.errstate(all="ignore"):
            return pm.sample_prior_predictive(
                count, self.pymc, random_seed=seed, return_inferencedata=False
            )


def fingerprint(model: Definition, data: Any) -> np.ndarray:
    """Two numbers, which change with the options that bear on the graph, and with the data."""
    of_forecasts = ("misfit", "reconcile", "rotate")
    options = {k: v for k, v in changed_options(model).items() if k not in of_forecasts}
    arrays = [x.to_dict() for x in vars(data).values() if isinstance(x, xr.DataArray)]
    parts = [model.name, options], [data.breaks, data.exceptional_years, arrays]
    texts = (json.dumps(to_plain(part), sort_keys=True, default=repr) for part in parts)
    return np.array([float.fromhex(hashlib.sha256(x.encode()).hexdigest()[:6]) for x in texts])


def _within(named: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    return {k.removeprefix(prefix): v for k, v in named.items() if k.startswith(prefix)}


def _dataset(graph: pm.Model, draws: Mapping[str, np.ndarray], prefix: str) -> xr.Dataset:
    """`draws` with the graph's dimensions, under their names within the submodel `prefix`."""
    variables = {}
    for name, values in draws.items():
        named = graph.named_vars_to_dims.get(name) or [None] * (values.ndim - 1)
        dims = (dim or f"{name}_dim_{i}" for i, dim in enumerate(named))
        variables[name] = tuple(dim.removeprefix(prefix) for dim in dims), values
    return labelled(_within(variables, prefix), _within(graph.coords, prefix))


def _free_variables(
    terms: Terms, posterior: xr.Dataset, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Those of one part, by their names within it. Each term has its inverse."""
    draws = posterior.sel(cause=terms.data.causes) if terms.name else posterior
    own = terms.model._sampled(draws, terms.data) if terms.target else {}
    if "dispersion" in draws:
        own["log_dispersion"] = np.log(draws["dispersion"].to_numpy())
    if terms.prefix + "delta" in terms.made:
        own["icd_step"] = coding_steps_of(draws["delta"].to_numpy(), terms.data)
    if "shock_excess" in draws:
        own |= terms.excess.sampled(draws["shock_excess"].data, draws["shock_fading"].data)
    if terms.law is not None:
        dynamics, draws = terms.law.dynamics, draws.squeeze("cause") if terms.name else draws
        path = reported = draws[terms.model.factors].to_numpy()
        if dynamics.latent:
            path = dynamics.from_zero(own.setdefault("later_path", path[:, 1:] - path[:, :1]))
        own |= recovered(dynamics, draws, path, reported, rng)
    return {str(name): values.to_numpy() for name, values in draws.items()} | own
