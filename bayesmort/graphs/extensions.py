"""Whether what a user put in a graph is something that forecasts will carry on."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph import Constant
from pytensor.graph.traversal import ancestors

from bayesmort.dynamics.graph import STANDARDISED
from bayesmort.dynamics.options import DYNAMICS_PRIORS
from bayesmort.dynamics.parameters import REPORTED
from bayesmort.errors import SpecificationError
from bayesmort.fitting.specification import overrides
from bayesmort.graphs.graph import FINGERPRINT, WORKING, Graph
from bayesmort.inference.flat_graph import initial_point, over_draws
from bayesmort.inference.variables import arguments_of
from bayesmort.terms.builder import Terms
from bayesmort.terms.long_term import CHANGE
from bayesmort.terms.predictor import arguments

#: The names that mean something to a fit, which a user's own variable must not take.
RESERVED = {*STANDARDISED, *DYNAMICS_PRIORS, *REPORTED, *WORKING, CHANGE}
RESERVED |= {"dispersion", "last_departure"}
RESERVED |= {f"shock_{name}" for name in ("excess", "fading", "size", "pattern", "aftermath")}
_YEARLY = {"year", "change", "weighted_change"}
ROUTES = (
    "To change the forecasts too, write `innovations` or a predictor in a subclass of the model."
)


def check_origin(expected: Any, found: Any, what: str) -> None:
    """Refuse a graph or draws whose fingerprint is not that of this model and these data."""
    for differs, other in zip(expected != found, ("model", "data"), strict=True):
        if differs:
            kind = "another model, or other options or priors" if other == "model" else "other data"
            raise SpecificationError(
                f"{what} of {kind}. Start from `build` of the same model and data."
            )


def check_graph(standard: pm.Model, graph: Any) -> None:
    """Refuse a `graph` that is not the `standard` one, or an extension of it, for a fit."""
    if not isinstance(graph, pm.Model) or FINGERPRINT not in graph.named_vars:
        raise SpecificationError(
            f"graph must come from `build` of the same model and data, not {graph!r}."
        )
    expected, found = (each[FINGERPRINT].get_value() for each in (standard, graph))
    check_origin(expected, found, "The graph is")
    if "future_rate" in graph.named_vars:
        raise SpecificationError("A fit takes a graph without a horizon. Build it without one.")


def check_names(names: Iterable[str]) -> None:
    """Refuse any of these `names` of a user's variables that means something to a fit."""
    for name in names:
        if name.split("::")[-1] in RESERVED:
            raise SpecificationError(f"A fit uses the name {name!r}. Give your variable another.")


def cautions(built: Graph, graph: pm.Model) -> tuple[str, ...]:
    """Notes on what forecasts would leave out of `graph`, which is `built` or extends it.

    Raises:
        SpecificationError: If its posterior would not be one of the model's own equations.
    """
    if graph is not built.pymc:
        check_graph(built.pymc, graph)
    model, first = built.bound.model, built.parts[0]
    made = {terms.prefix + name for terms in built.every_part for name in terms.made}
    check_names(graph.named_vars.keys() - made)
    for terms in built.every_part:
        _check_equations(built, terms, graph)
    notes = [
        f"The prior {name!r} has no part in this model, so its distribution was not used."
        for name, prior in model.priors.items()
        if hasattr(prior, "quantile") and not any(name in t.priors.made for t in built.every_part)
    ]
    if overrides(type(model), "innovations") and not first.law:
        notes.append("The model has no factors, so its `innovations` were not used.")
    if first.data.icd_changes and not first.built_in and "delta" not in made:
        notes.append(
            "The data have ICD changes and the model has no steps for them, so it takes them for "
            "changes in mortality. Use terms.icd_steps(), or fit data.comparable()."
        )
    if ignored := ", ".join(map(repr, _ignored(built, graph, made))):
        notes.append(
            f"{ignored} bears on the years of the data alone. It informs the parameters, but "
            f"forecasts follow the model's own dynamics, without it. {ROUTES}"
        )
    if built.failure:
        notes.append(
            "The causes are forecast on their own, and their sum may be too high and too "
            f"uncertain: {model.name} could not be fitted to all causes together "
            f"({built.failure}). Say reconcile=False to accept that."
        )
    return tuple(notes)


def _check_equations(built: Graph, terms: Terms, graph: pm.Model) -> None:
    variables, model = terms.variables(graph), terms.model
    for name, (_, variable) in terms.variables(built.pymc).items():
        if arguments_of(variable) is not None and (
            name not in variables or arguments_of(variables[name][1]) is None
        ):
            raise SpecificationError(
                f"The graph has replaced {name!r}, whose law forecasts and checks rely on. {ROUTES}"
            )
    if "deaths" not in variables:
        return
    given = arguments_of(variables["deaths"][1])
    if given is None:
        raise SpecificationError("Let terms.deaths() make the variable 'deaths'.")
    if not overrides(type(model), "future"):
        continued = {*model.form.continued, *[model.factors] * (terms.law is not None)}
        continued |= terms.made & {"gamma"}
        for name in arguments(model.predictor).keys() & variables.keys() - continued:
            if {*_YEARLY, "cohort"} & set(variables[name][0]):
                raise SpecificationError(
                    f"The predictor takes {name!r}, which has a value a year, and nothing gives "
                    "its future values. Make it with terms.factors, or write the method `future`."
                )
    if graph is not built.pymc:
        expected = terms.predictor(graph)
        if terms.departure_term and not terms.collapsed:
            expected += terms.departure_term.effect(variables["departure"][1])
        both = graph.replace_rvs_by_values([given["predictor"], expected])
        rng, start = np.random.default_rng(0), initial_point(graph).values()
        point = [x + rng.random(x.shape) / 10 if x.dtype.kind == "f" else x for x in start]
        theirs, ours = over_draws(graph.value_vars, both)([x[None] for x in point])
        if not np.allclose(theirs, ours):
            raise SpecificationError(
                f"The deaths in this graph depend on more than the model's predictor. {ROUTES}"
            )


def _ignored(built: Graph, graph: pm.Model, made: set[str]) -> Iterator[str]:
    """The names of the user's terms that have a value a year, or bear on such values."""
    years, named = built.bound.data.years.size, list(graph.named_vars.values())
    standard = [v for v in named if v.name in built.pymc.named_vars and v not in graph.potentials]
    continued = overrides(type(built.bound.model), "future")

    def is_yearly(variable: Any) -> bool:
        if dims := graph.named_vars_to_dims.get(variable.name):
            return any(str(dim).split("::")[-1] in _YEARLY for dim in dims)
        shape = np.shape(variable.data) if isinstance(variable, Constant) else ()
        return bool({years, years - 1} & {*shape, *getattr(variable.type, "shape", ())})

    for variable in (*graph.basic_RVs, *graph.potentials):
        if variable.name in made:
            op, usual = (each.owner.op for each in (variable, built.pymc[variable.name]))
            if is_yearly(variable) and type(op).__name__ != type(usual).__name__:
                yield variable.name
        elif variable in graph.free_RVs:
            if is_yearly(variable) and not (continued and variable.name in built.pymc.named_vars):
                yield variable.name
        elif not (continued and variable.name in built.pymc.named_vars):
            blockers = [v for v in standard if v is not variable]
            if any(map(is_yearly, ancestors([variable], blockers))):
                yield variable.name
