"""The check on taking counts as normal, and the way to an exact fit where that check fails."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._cores import one_thread
from bayesmort.engine.misjudged import Fitted
from bayesmort.errors import BayesmortWarning
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.posterior.draws import TOTAL, part_of, some_draws
from bayesmort.terms.departure import Departure
from bayesmort.terms.predictor import variables_of

#: A posterior (chain, draw, ...), the sampler's statistics, and the verdict on both.
Outcome = tuple[xr.Dataset, xr.Dataset, Diagnostics]
#: The standard deviations by which the worst of all fitted log rates may be misjudged.
MOST_ERROR = 0.5
_DRAWS = 200


def approximation_error(
    bound: Any, departure: Departure | None, posterior: xr.Dataset
) -> float | None:
    """The standard deviations by which `posterior` misjudges its worst fitted log rate, if any."""
    if departure is None:
        return None
    with one_thread():
        observations = departure.observed(bound.observations)
        shifts = Fitted(observations, departure.integrated, *_drawn(bound, posterior)).shifts()
    return float(np.nan_to_num(abs(shifts), nan=np.inf).max())


def graph_error(built: Any, posterior: xr.Dataset) -> float | None:
    """The `approximation_error` of the `posterior` of a graph, and of its total if it has one."""
    if built.table is None or not built.parts[0].collapsed:
        return None
    pairs = [(built, posterior), (built.total, part_of(posterior, TOTAL))]
    return max(approximation_error(x.bound, Departure(x.table), own) or 0 for x, own in pairs if x)


def checked(sampled: Callable[[bool], Outcome], error: Callable[[xr.Dataset], Any]) -> Outcome:
    """The outcome of `sampled(exact)`: not exactly, unless the `error` of that is too large."""
    posterior, statistics, verdict = sampled(False)
    if exact := ((found := error(posterior)) or 0) > MOST_ERROR:
        seconds, (posterior, statistics, verdict) = verdict.seconds, sampled(True)
        verdict = replace(verdict, seconds=seconds + verdict.seconds)
    return posterior, statistics, replace(verdict, approximation_error=found, exact=exact)


def warn_if_misjudged(error: float | None) -> tuple[str, ...]:
    """Warn of another sampler's draws with too large an `error`, and give that as a note."""
    if error is None or error <= MOST_ERROR:
        return ()
    note = (
        "The collapsed graph takes counts as normal, which misjudges a fitted rate of these data "
        f"by up to {error:.1f} standard deviations. Give the graph to `fit`, to sample it exactly."
    )
    warnings.warn(note, BayesmortWarning, stacklevel=3)
    return (note,)


def refitted(bound: Any, posterior: xr.Dataset) -> Any:
    """`bound`, with the counts taken as normal about an exact `posterior`."""
    with one_thread():
        departure = bound.departure.refitted(bound.observations, *_drawn(bound, posterior))
    return bound.with_table(departure.table)


def _drawn(bound: Any, posterior: xr.Dataset) -> tuple[np.ndarray, Any]:
    """Some draws of the terms other than the departure, and of any dispersion."""
    count = posterior.sizes["chain"] * posterior.sizes["draw"]
    draws = some_draws(posterior, np.arange(0, count, max(count // _DRAWS, 1)))
    dispersion = draws["dispersion"].data if "dispersion" in draws else None
    return bound.but_departure(variables_of(draws)), dispersion
