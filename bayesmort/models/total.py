"""The fit of all causes together, which the forecasts of a fit by cause add up to."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import xarray as xr

from bayesmort.data.mortality import MortalityData
from bayesmort.errors import BayesmortError, ConvergenceWarning, ExtensionWarning
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.models.fit import TOTAL, Fit

_APART = "The causes are forecast on their own, and their sum may be too high and too uncertain"


def with_total(fit: Fit, model: Any, options: Mapping[str, Any] | None) -> Fit:
    """`fit` with that of `model` to its summed deaths, or with a note on why there is none.

    Without `options` of the sampler, the fit is of an extended graph. A total would override its
    terms, so there is one only if the model asks for it.
    """
    if options is None and not model.reconcile:
        note = f"{_APART}: a model of all causes would lack the graph's own terms."
        return _apart(fit, note, "Say reconcile=True for one, or reconcile=False to accept that.")
    try:
        with warnings.catch_warnings():
            # The fit by cause gives these warnings for both.
            for kind in (ConvergenceWarning, ExtensionWarning):
                warnings.simplefilter("ignore", kind)
            total = for_total(fit, model).fit(_summed(fit), seed=fit.seed, **(options or {}))
    except (BayesmortError, LookupError, TypeError, ValueError) as error:
        # A user's own equations may need several causes, and their fit must not be lost.
        note = f"{_APART}: {model.name} could not be fitted to all causes together ({error})."
        return _apart(fit, note, "Say reconcile=False to accept that.")
    both = Diagnostics.worst_of({"by cause": fit.diagnostics, "all causes": total.diagnostics})
    return replace(fit, total=total, diagnostics=fit.diagnostics if total.converged else both)


def _apart(fit: Fit, note: str, remedy: str) -> Fit:
    """`fit` without a total, of which it warns now and keeps a note."""
    warnings.warn(f"{note} {remedy}", ExtensionWarning, stacklevel=5)
    return replace(fit, _cautions=(*fit._cautions, note))


def for_total(fit: Fit, model: Any) -> Any:
    """`model` with the shock years of `fit`, which may show in one cause and not in the sum."""
    return replace(model, shock_years=fit.shock_years)


def total_groups(groups: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Those of a saved fit's groups that are its total's, under their own names."""
    return {k.removeprefix(TOTAL): group for k, group in groups.items() if k.startswith(TOTAL)}


def _summed(fit: Fit) -> MortalityData:
    """All causes as one. A missing count is its fitted one, unless its year and age have none."""
    data = cast(MortalityData, fit.data)
    wanted = data.deaths.isnull() & data.deaths.notnull().any("cause")
    if wanted.any():
        expected = fit.fitted(draws=100).rates.mean("draw") * data.exposure
        data = data.replace(deaths=data.deaths.where(~wanted, expected))
    return data.total()
