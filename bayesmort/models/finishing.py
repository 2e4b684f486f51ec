"""From a posterior, new or saved, to a whole fit."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from bayesmort._cores import side_by_side
from bayesmort._random import stream
from bayesmort.errors import ConvergenceWarning, ExtensionWarning, SpecificationError
from bayesmort.fitting.options import needs_graph
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.models.estimation import to_nine_digits
from bayesmort.models.exactness import Outcome, refitted
from bayesmort.posterior.draws import LAST_NORMALS, STATES, TOTAL, by_chain, part_of, some_draws
from bayesmort.posterior.fit import TOTAL_GROUPS, Fit, saved_fields
from bayesmort.posterior.witness import check_witness
from bayesmort.terms.old_misfit import migrate_misfit
from bayesmort.terms.predictor import variables_of

AnyFit = TypeVar("AnyFit", bound=Fit)
NO_DYNAMICS = "This model has no dynamics, so covariates have no part in it."
# Draws whose cells are worked on at once.
_CHUNK = 100


def completed_fit(bound: Any, outcome: Outcome, seed: int, notes: tuple[str, ...] = ()) -> Fit:
    """The whole fit from a sampler's `outcome`, with the last departure and the shocks' summary."""
    (posterior, *run), model = outcome, bound.asked
    if model.covariates and "rank" not in posterior:
        raise SpecificationError(NO_DYNAMICS)
    chains = posterior.sizes["chain"]
    draws, added = some_draws(posterior, np.arange(chains * posterior.sizes["draw"])), xr.Dataset()
    if bound.table is not None and "last_departure" not in draws:

        def last_of(start: int) -> np.ndarray:
            own = draws.isel(sample=slice(start, start + _CHUNK))
            normals = own[LAST_NORMALS].transpose(*STATES).data if LAST_NORMALS in own else None
            others = bound.but_departure(variables_of(own))
            return bound.departure.last(others, stream(seed, 5, start), normals)

        starts = range(0, draws.sizes["sample"], _CHUNK)
        cores = 1 if needs_graph(model) else None  # A user's predictor may not be safe in threads.
        last = np.concatenate(side_by_side([partial(last_of, start) for start in starts], cores))
        added["last_departure"] = STATES, to_nine_digits(last)
        added.coords["departure_state"] = bound.table["departure_state"]
    if LAST_NORMALS in draws:
        bound, posterior = refitted(bound, posterior), posterior.drop_vars(LAST_NORMALS)
    if bound.shock_years:
        added.update(bound.shock_summary(draws))
    posterior = posterior.assign(by_chain(added, chains)) if added else posterior
    return model.form.fit_class(model, bound.whole, posterior, *run, seed, bound.table, notes)


def with_total(fit: Fit, total: Fit) -> Fit:
    """`fit` with its causes as shares of `total`. If that did not converge, neither has this."""
    both = Diagnostics.worst_of({"by cause": fit.diagnostics, "all causes": total.diagnostics})
    if total.converged:
        error = both.approximation_error
        both = replace(fit.diagnostics, approximation_error=error, exact=both.exact)
    return replace(fit, total=total, diagnostics=both)


def fit_from_graph(built: Any, outcome: Outcome, seed: int, cautions: tuple[str, ...]) -> Fit:
    """The fit from a run on the graph `built`, which may hold a total too."""
    (posterior, *run), notes = outcome, (*built.parts[0].notes, *cautions)

    def fit_of(graph: Any, draws: xr.Dataset, notes: tuple[str, ...]) -> Fit:
        return completed_fit(graph.bound.with_table(graph.table), (draws, *run), seed, notes)  # type: ignore[arg-type]

    if built.total is None:
        return fit_of(built, posterior, notes)
    own = posterior.drop_vars([k for k in posterior.variables if str(k).startswith(TOTAL)])
    return replace(
        fit_of(built, own, notes), total=fit_of(built.total, part_of(posterior, TOTAL), ())
    )


def fit_from_groups(model: Any, data: Any, groups: Mapping[str, xr.Dataset]) -> Fit:
    """The fit that was saved as `groups`."""
    fit = model.form.fit_class(model, data, **saved_fields(groups))
    check_witness(fit, groups)
    if "misfit" in groups:
        fit = migrate_misfit(fit, groups["misfit"])
    own = {k.removeprefix(TOTAL_GROUPS): x for k, x in groups.items() if k.startswith(TOTAL_GROUPS)}
    if not own:
        return fit
    total = fit._bound.total
    return replace(
        fit,
        total=fit_from_groups(
            total.asked, total.whole.replace(deaths=own["counts"]["deaths"]), own
        ),
    )


def warn_of_extensions(cautions: tuple[str, ...]) -> None:
    """Give the caller of `fit` or `from_draws` a warning for each of the `cautions`."""
    for caution in cautions:
        warnings.warn(caution, ExtensionWarning, stacklevel=3)


def warn_unless_converged(fit: AnyFit) -> AnyFit:
    """Give `fit` back, with a warning if its sampler did not converge."""
    if not fit.converged:
        warnings.warn(fit.diagnostics.complaint(fit.model.name), ConvergenceWarning, stacklevel=3)
    return fit
