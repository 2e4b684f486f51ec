"""Whose a condition is, where there are several populations, and a fit's paths under it.

A condition's name may start with a population's label or sex, as in "female:e65". The other
populations of a joint fit respond to it, as other causes do. Those of other fits do not.
"""

import re
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from bayesmort._random import stream
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.forecasting.conditions import (
    Condition,
    Conditions,
    Given,
    OfSeveral,
    listed_conditions,
)
from bayesmort.forecasting.simulation import Simulator


def given_simulator(
    fit: Any, given: Given, years: np.ndarray, simulator_of: Callable[[Any], Simulator]
) -> Simulator:
    """The paths of `fit` in `years` that meet `given`. `simulator_of` gives a fit's usual ones."""
    from bayesmort.forecasting.conditioning import conditioned

    family, listed = _family(fit), listed_conditions(given)
    by_label: dict[str, list[Condition]] = {}
    for condition in listed:
        label, quantity = _split(fit, condition.name)
        by_label.setdefault(label or label_of(fit), []).append(condition._replace(name=quantity))
    if len(family) == 1 or not any(names_a_population(fit, each.name) for each in listed):
        conditions = Conditions(by_label[label_of(fit)], fit.data, years)
        return conditioned(simulator_of(fit), conditions, fit.model.name)

    labels = list(dict.fromkeys([*by_label, label_of(fit)]))
    simulators = [simulator_of(family[label]) for label in labels]
    ends = accumulate((len(family[label].data.causes) for label in labels), initial=0)
    places = {label: slice(*span) for label, span in zip(labels, pairwise(ends), strict=True)}

    def side_by_side(sets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        seed = int(rng.integers(2**63))  # The same stream gives each its part of one future.
        return np.concatenate([own.paths(sets, stream(seed)) for own in simulators], axis=-1)

    parts = {k: (Conditions(own, family[k].data, years), places[k]) for k, own in by_label.items()}
    together = Simulator(side_by_side, simulators[0].parameter_sets, simulators[0].attrs)
    met = conditioned(together, OfSeveral(parts), fit.model.name)
    attrs = {**met.attrs, "joint": together.attrs["joint"]}
    own = places[label_of(fit)]
    return Simulator(lambda *each: met.paths(*each)[..., own], met.parameter_sets, attrs)


def shared_out(given: Given | None, fits: Sequence[Any]) -> list[Given | None]:
    """The conditions that bear on each of `fits`. One that names no population is each one's own.

    That cannot be so of a life expectancy, which is a number of years and not a multiple.
    """
    if given is None or not all(hasattr(fit, "data") for fit in fits):
        return [given] * len(fits)
    found: list[dict[str, dict[int, Any]]] = [{} for _ in fits]
    for name, year, *bounds in listed_conditions(given):
        named = [names_a_population(fit, name) for fit in fits]
        if len(fits) > 1 and not any(named) and re.fullmatch(r"e\d+", name):
            raise _unnamed("A life expectancy", name, fits)
        for own, is_named in zip(found, named, strict=True):
            if is_named or not any(named):
                own.setdefault(name, {})[year] = tuple(bounds)
    return [own or None for own in found]


def require_populations(given: Given | None, fit: Any) -> None:
    """Refuse a condition that names none of the populations that are fitted with `fit`."""
    for condition in listed_conditions(given) if given is not None else ():
        if not names_a_population(fit, condition.name):
            raise _unnamed("A condition", condition.name, list(_family(fit).values()))


def names_a_population(fit: Any, name: str) -> bool:
    """Whether a condition's name starts with that of `fit`, or of another in its joint fit."""
    return hasattr(fit, "data") and _split(fit, name)[0] is not None


def own_quantity(fit: Any, name: str) -> str | None:
    """What a condition measures of `fit`, or None if it is of another population."""
    label, quantity = _split(fit, name)
    return quantity if label in (None, label_of(fit)) else None


def relabelled(given: Given, fits: Sequence[Any], others: Sequence[Any]) -> Given:
    """The conditions, with the label of any of `fits` replaced by its match among `others`."""
    found: dict[str, dict[int, Any]] = {}
    for name, year, *bounds in listed_conditions(given):
        for fit, other in zip(fits, others, strict=True):
            label, quantity = _split(fit, name)
            if label == label_of(fit):
                name = f"{label_of(other)}:{quantity}"
                break
        found.setdefault(name, {})[year] = tuple(bounds)
    return found


def label_of(fit: Any) -> str:
    """A population's label in its joint fit, or else that of its data."""
    return getattr(fit, "label", fit.data.label)


def _family(fit: Any) -> dict[str, Any]:
    return dict(fit.joint) if hasattr(fit, "joint") else {label_of(fit): fit}


def _split(fit: Any, name: str) -> tuple[str | None, str]:
    """The label of the population that `name` starts with, if any, and the rest."""
    family = _family(fit)
    for label in family:
        if name.startswith(f"{label}:"):
            return label, name.removeprefix(f"{label}:").strip()
    start, _, rest = name.partition(":")
    of_sex = [label for label, own in family.items() if getattr(own.data, "sex", None) == start]
    if rest and len(of_sex) == 1:
        return of_sex[0], rest.strip()
    if rest and len(family) > 1 and not any(name in own.data.causes for own in family.values()):
        raise SpecificationError(unknown_name("population", start, family))
    return None, name


def _unnamed(what: str, name: str, fits: Sequence[Any]) -> SpecificationError:
    labels = [label_of(fit) for fit in fits]
    return SpecificationError(
        f"{what} is of one population. Put its label or its sex before {name!r}, as in "
        f"'{labels[0]}:{name}'. The populations are: {'; '.join(labels)}."
    )
