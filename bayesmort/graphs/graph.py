"""A model's PyMC graph, and the passage between its variables and those of a posterior."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayesmort._cores import one_thread
from bayesmort.data.series import as_series
from bayesmort.dynamics.graph import STANDARDISED
from bayesmort.dynamics.recovery import recovered
from bayesmort.errors import BayesmortError, SpecificationError
from bayesmort.fitting.options import dynamics_of, needs_graph
from bayesmort.fitting.specification import changed_options, to_plain
from bayesmort.graphs.predictive_series import PredictedSeries
from bayesmort.inference.interpreter import uncompiled
from bayesmort.inference.variables import adopt
from bayesmort.posterior.draws import TOTAL, labelled, prefixed, with_dynamics, within
from bayesmort.posterior.parts import join_causes, of_cause
from bayesmort.terms import coding, long_term
from bayesmort.terms.builder import Terms
from bayesmort.terms.departure import table_of

#: The graph's record of the model and the data that it was built from, which traces carry along.
FINGERPRINT = "fingerprint"
#: The variables of other shared terms that a posterior has in another form.
WORKING = (
    *("log_dispersion", "shock_raw", "shock_fading_logit"),
    *("cohort_raw", "long_term_raw", "departure"),
)


class _NotExtendedInPlace(list):
    """PyMC 5's posterior predictive adds a graph's observed variables to its list a second time."""

    def __iadd__(self, others: Any) -> list:  # type: ignore[misc, override]
        return [*self, *others]


@dataclass(frozen=True, eq=False)
class Graph:
    """The PyMC model that a model's `equations` built, and the terms of each of its parts.

    Attributes:
        parts: One, or one for each cause if those are fitted apart.
        prefix: What the names of all their variables begin with.
        total: The graph of all causes together, in the same PyMC model, if these are its shares.
        failure: Why there is no total, although the model asks for one.
    """

    bound: Any
    pymc: pm.Model
    parts: list[Terms]
    prefix: str = ""
    total: "Graph | None" = None
    failure: str | None = None

    @classmethod
    def of(cls, bound: Any, total: Any, *, collapsed: bool, mark: Any = None) -> "Graph":
        """Run the equations of a bound model, and of its `total` if it has one."""
        root, whole, failure = new_model(), None, None
        try:
            whole = total and cls.within(root, TOTAL, total, collapsed)
        except (BayesmortError, LookupError, TypeError, ValueError) as error:
            if not (isinstance(error, BayesmortError) or needs_graph(bound.model)):
                raise
            failure = str(error)  # A user's equations may need several causes.
        graph = cls.within(root, "", bound, collapsed, whole and whole.observed[0])
        if mark is not None:
            pm.Data(FINGERPRINT, mark, model=root)
        return replace(graph, total=whole, failure=failure)

    @classmethod
    def within(
        cls, root: pm.Model, prefix: str, bound: Any, collapsed: bool, total: Any = None
    ) -> "Graph":
        """Run the equations within `root`. `total` is any all-cause deaths that they split."""
        parts = []
        for name, part in bound.parts.items():
            own = new_model() if prefix + name else root
            terms = Terms(part, collapsed, total if own is root else None)
            before = {*own.named_vars}
            # Priors are scaled at a mode, which must be rounded as it is in a fit.
            with one_thread(), uncompiled(), own:
                own.add_coords(terms.coords)
                if not isinstance(made := part.model.equations(part.data, terms), pm.Model):
                    raise SpecificationError(f"equations must return its pm.Model, not {made!r}.")
            if not own.named_vars.keys() & {"deaths", "observed"}:
                raise SpecificationError(
                    "The equations observe nothing. End them with terms.deaths()."
                )
            terms.names = [name for name in own.named_vars if name not in before]
            if own is not root:
                terms.prefix = prefix + name
                adopt(root, own, terms.prefix)
            parts.append(terms)
        return cls(bound, root, parts, prefix)

    @property
    def every_part(self) -> list[Terms]:
        """The parts of the total, if there is one, and then this graph's own."""
        return [*(self.total.parts if self.total else ()), *self.parts]

    @property
    def table(self) -> xr.Dataset | None:
        """The table of the departure of all the parts, or None if they have no departure."""
        return table_of(terms.departure_term for terms in self.parts)

    @cached_property
    def working(self) -> set[str]:
        """The variables that a posterior leaves out, because `free_variables` gets them back."""
        names = set()
        for terms in self.parts:
            shared = {*STANDARDISED, *WORKING, *["icd_step"] * ("delta" in terms.made)}
            blocks = terms.built_in.target.layout.blocks if terms.built_in else ()
            names |= {terms.prefix + name for name in (*shared & terms.made, *blocks)}
        return names

    @property
    def observed(self) -> list[Any]:
        """The observed variable of each part."""
        names = (terms.prefix + name for terms in self.parts for name in ("deaths", "observed"))
        return [self.pymc[name] for name in names if name in self.pymc.named_vars]

    def own_posterior(
        self, draws: Mapping[str, np.ndarray], graph: pm.Model, rng: np.random.Generator | None
    ) -> xr.Dataset:
        """The posterior of this graph's parts, from `draws` (sample, ...) of those in `graph`.

        `rng` draws what was integrated out. It is None for draws from the prior.
        """
        parts = []
        for terms in self.parts:
            prefix, dynamics = terms.prefix, terms.law.dynamics if terms.law else None
            kept = {prefix + name for name in terms.names} - self.working
            own = dataset_of(graph, draws, kept, prefix)
            parts.append(
                with_dynamics(own, terms.model.factors, dynamics, within(draws, prefix), rng)
            )
        return join_causes(parts)

    def posterior(
        self, draws: Mapping[str, np.ndarray], graph: pm.Model, rng: np.random.Generator | None
    ) -> xr.Dataset:
        """`own_posterior`, together with the total's and with any variables that `graph` adds."""
        added = graph.named_vars.keys() - self.pymc.named_vars.keys()
        found = [self.own_posterior(draws, graph, rng), dataset_of(graph, draws, added, "")]
        if self.total is not None:
            found.append(prefixed(self.total.own_posterior(draws, graph, rng), TOTAL))
        return xr.merge(found, join="exact", compat="no_conflicts", combine_attrs="override")

    def free_variables(self, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        """The draws of the parts' free variables that give `posterior`, along `sample`."""
        found: dict[str, np.ndarray] = {}
        for terms in self.parts:
            own = _free_variables(terms, posterior, rng)
            found |= {terms.prefix + name: values for name, values in own.items()}
        graph, variables = self.pymc, {}
        for name in (v.name for v in graph.free_RVs if v.name not in posterior):
            dims = tuple(graph.named_vars_to_dims.get(name, ()))
            variables[name] = dims, found[name].reshape(-1, *(len(graph.coords[d]) for d in dims))
        # PyMC 5 draws afresh whatever depends on a dimension that the posterior lacks.
        lacking = {k: list(x) for k, x in graph.coords.items() if x and k not in posterior.coords}
        return labelled(variables, graph.coords).assign_coords(lacking)

    def predicted_series(self, posterior: xr.Dataset) -> PredictedSeries:
        """The distribution that a series model's `posterior`, with its free variables, gives."""
        return PredictedSeries(as_series(self.bound.data), posterior, self)


def graph_of(bound: Any, collapsed: bool) -> Graph:
    """The whole graph of a bound model, with its total and a record of what it was built from."""
    mark = fingerprint(bound.asked, [bound.whole])
    return Graph.of(bound, bound.total, collapsed=collapsed, mark=mark)


def new_model() -> pm.Model:
    """An empty PyMC model, which is no part of any that is open."""
    graph = pm.Model(model=None)
    graph.observed_RVs = _NotExtendedInPlace()
    return graph


def sample_prior(graph: pm.Model, count: int, seed: int) -> dict[str, np.ndarray]:
    """Draw every variable (sample, ...) from the prior, the observed ones included."""
    with uncompiled(), np.errstate(all="ignore"):
        return pm.sample_prior_predictive(
            count, graph, random_seed=seed, return_inferencedata=False
        )


def is_collapsed(model: Any, names: Iterable[str]) -> bool:
    """Whether a graph or draws with variables of these `names` are of the collapsed form."""
    marks = {"departure", "rank" if dynamics_of(model).own_innovations else "Sigma_diagonal_raw"}
    return not marks & {name.split("::")[-1] for name in names}


def fingerprint(model: Any, populations: Iterable[Any]) -> np.ndarray:
    """Two hashes as numbers: one of the model's options, and one of the data."""
    data = [
        [
            own.breaks,
            own.exceptional_years,
            [x.to_dict() for x in vars(own).values() if isinstance(x, xr.DataArray)],
        ]
        for own in populations
    ]
    parts = [model.name, changed_options(model)], data
    texts = (json.dumps(to_plain(part), sort_keys=True, default=repr) for part in parts)
    return np.array([float.fromhex(hashlib.sha256(x.encode()).hexdigest()[:6]) for x in texts])


def dataset_of(
    graph: pm.Model, draws: Mapping[str, Any], names: set[str], prefix: str
) -> xr.Dataset:
    """The unobserved `draws` that have these `names`, labelled and without the `prefix`."""
    variables, names = {}, names - {variable.name for variable in graph.observed_RVs}
    for name in (name for name in graph.named_vars if name in names and name in draws):
        named = graph.named_vars_to_dims.get(name) or [None] * (draws[name].ndim - 1)
        dims = (dim or f"{name}_dim_{i}" for i, dim in enumerate(named))
        variables[name] = tuple(dim.removeprefix(prefix) for dim in dims), draws[name]
    return labelled(within(variables, prefix), within(graph.coords, prefix))


def _free_variables(
    terms: Terms, posterior: xr.Dataset, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The draws of one part's free variables, by their names within it, from `posterior`."""
    draws = posterior
    if terms.prefix:
        draws = of_cause(posterior, terms.data.causes[0], terms.bound.coords["classification"])
    own = terms.built_in.sampled(draws) if terms.built_in else {}
    own |= terms.bound.shocks.sampled(draws)

    def prior(name: str) -> Any:
        return draws[name].to_numpy()[:, None, None] if name in draws else terms.bound.prior(name)

    if "dispersion" in draws:
        own["log_dispersion"] = np.log(draws["dispersion"].to_numpy())
    if "delta" in terms.made:
        own["icd_step"] = coding.steps_of(draws["delta"].to_numpy(), terms.data)
    if terms.cohort_values is not None:
        own["cohort_raw"] = terms.cohort_values.raw(draws["gamma"].to_numpy().mT)
    if long_term.CHANGE in terms.made:
        own["long_term_raw"] = long_term.raw_of(draws[long_term.CHANGE].data, terms.data, prior)
    if terms.law is not None:
        dynamics = terms.law.dynamics
        draws = draws.squeeze("cause") if terms.prefix and dynamics.dim != "cause" else draws
        path = reported = draws[terms.model.factors].to_numpy()
        if dynamics.latent:
            path = dynamics.from_zero(own.setdefault("later_path", path[:, 1:] - path[:, :1]))
        own |= recovered(dynamics, draws, path, reported, rng)
    return {str(name): values.to_numpy() for name, values in draws.items()} | own
