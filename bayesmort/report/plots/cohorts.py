"""Plots by year of birth."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from bayesmort.errors import SpecificationError
from bayesmort.report.plots import style
from bayesmort.report.plots.fits import parameter_draws


def cohort_effect(fit: Any, *, cause: str | None = None, ax: Axes | None = None) -> Axes:
    """One cause's γ by year of birth, with its intervals if the fit is Bayesian.

    Of a joint fit, give one population: `fit[label]`.
    """
    if hasattr(getattr(fit, "joint", None), "posterior"):
        if fit.label in fit.joint.causes:
            return cohort_effect(fit._sampled, cause=cause, ax=ax)
        draws = (
            parameter_draws(fit.joint).sel(population=fit.label).expand_dims(cause=fit.data.causes)
        )
    else:
        draws = parameter_draws(fit)
    if "gamma" not in draws or "cohort" not in draws["gamma"].dims:
        raise SpecificationError(f"This {fit.model.name} fit has no cohort effect.")
    cause = style.chosen_cause(fit.data.causes, cause)
    ax = _by_cohort(draws["gamma"].sel(cause=cause), cause, fit.data.causes, ax)
    ax.set_ylabel("γ, cohort effect")
    if draws.sizes["draw"] > 1:
        ax.legend(handles=style.ribbon_key())
    return ax


def residuals_by_cohort(
    values: xr.DataArray, *, cause: str | None = None, ax: Axes | None = None
) -> Axes:
    """One cause's `fit.residuals(by_cohort=True)`, over the band that holds 95% by chance."""
    causes = values["cause"].to_numpy().tolist()
    cause = style.chosen_cause(causes, cause)
    ax = _by_cohort(values.sel(cause=cause).expand_dims("draw"), cause, causes, ax)
    ax.axhspan(-1.96, 1.96, color=style.GREY, alpha=0.2, linewidth=0)
    ax.set_ylabel("Standardised residual")
    return ax


def _by_cohort(draws: xr.DataArray, cause: str, causes: list[str], ax: Axes | None) -> Axes:
    ax, draws = style.axes(ax), draws.dropna("cohort")
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    style.ribbon(ax, draws["cohort"].to_numpy(), draws.to_numpy(), style.colour_of(cause, causes))
    style.whole_ticks(ax)
    ax.set(title=style.cause_label(cause), xlabel="Year of birth")
    return ax
