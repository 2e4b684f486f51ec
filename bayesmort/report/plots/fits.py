"""Plots of what a model estimated, and of how well it fits."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from bayesmort._checks import one_of
from bayesmort.baselines.fit import ClassicalFit
from bayesmort.data.mortality import MortalityData
from bayesmort.errors import SpecificationError
from bayesmort.forecasting.forecast import Forecast
from bayesmort.report.plots import style

#: Draws enough to place a 90% interval to within the width of a line.
_DRAWS = 1000
_RESIDUAL_LIMIT = 4
#: The Heligman-Pollard parameters that are levels, and span orders of magnitude.
_LEVELS = ("A", "D", "G")
_SYMBOLS = {"alpha": "α, log death rate", "beta": "β", "kappa": "κ"}


def parameter_draws(fit: Any) -> xr.Dataset:
    """A fit's parameters along one dimension `draw`: a thinned posterior, or the one estimate."""
    if isinstance(fit, ClassicalFit):
        return fit.estimates.expand_dims("draw")
    step = -(-fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"] // _DRAWS)
    thinned = fit.posterior.isel(draw=slice(None, None, step))
    return (
        thinned.stack(sample=("chain", "draw"), create_index=False)
        .drop_vars(["chain", "draw"], errors="ignore")
        .rename(sample="draw")
        .transpose("draw", ...)
    )


def parameter(fit: Any, name: str, *, cause: str | None = None, ax: Axes | None = None) -> Axes:
    """One cause's parameter by age or by year, such as `beta` or `kappa`, with its intervals."""
    draws = parameter_draws(fit)
    curves = [
        str(key)
        for key, values in draws.items()
        if set(values.dims) - {"draw", "cause"} in ({"age"}, {"year"})
    ]
    if not curves:
        raise SpecificationError(f"The {fit.model.name} model has no parameter by age or by year.")
    one_of("parameter", name, curves)
    cause = style.chosen_cause(fit.data.causes, cause)
    values = draws[name].sel(cause=cause) if "cause" in draws[name].dims else draws[name]
    by_age = "age" in values.dims
    x = style.mid_ages(fit.data.ages, fit.data.age_limit) if by_age else values["year"].to_numpy()
    ax = style.axes(ax)
    style.ribbon(ax, x, values.to_numpy(), style.colour_of(cause, fit.data.causes))
    key = style.ribbon_key() if values.sizes["draw"] > 1 else []
    if not by_age:
        key += style.mark_changes(ax, fit.data.breaks[cause])
    if name in _LEVELS and (values > 0).all():
        style.log_scale(ax)
    style.whole_ticks(ax)
    ax.set(title=style.cause_label(cause), xlabel="Age" if by_age else "Year")
    ax.set_ylabel(_SYMBOLS.get(name, name))
    if key:
        ax.legend(handles=key)
    return ax


def age_levels(fit: Any, *, cause: str | None = None, ax: Axes | None = None) -> Axes:
    """Lee-Carter's α + δ by age: one cause's log rate where κ is zero, on each classification."""
    draws = parameter_draws(fit)
    if "alpha" not in draws or "age" not in draws["alpha"].dims:
        raise SpecificationError(f"The {fit.model.name} model has no α by age.")
    data = fit.data
    cause = style.chosen_cause(data.causes, cause)
    draws = draws.sel(cause=cause)
    ages = style.mid_ages(data.ages, data.age_limit)
    starts = [data.years[0], *data.breaks[cause]] if "delta" in draws else [data.years[0]]
    ends = [*(np.array(starts[1:]) - 1), data.years[-1]]
    ax = style.axes(ax)
    for back, (start, end) in enumerate(zip(starts[::-1], ends[::-1], strict=True)):
        level = draws["alpha"] + (draws["delta"].sel(classification=start) if back else 0)
        ax.plot(
            ages,
            level.median("draw"),
            color=style.INK if back else style.colour_of(cause, data.causes),
            alpha=0.6 if back else 1,
            linewidth=0.9 if back else 2.2,
            linestyle=style.DASHES[back % len(style.DASHES)],
            label=f"{start}–{end}",
        )
    ax.set(title=style.cause_label(cause), xlabel="Age", ylabel="α + δ, log death rate")
    ax.legend(reverse=True)
    return ax


def curves(
    fitted: Forecast,
    data: MortalityData,
    *,
    cause: str | None = None,
    years: Sequence[int] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One cause's rates by age from `fit.fitted()`, through the observed ones.

    By default it shows the first, middle and last years. Earlier years are paler.
    """
    cause = style.chosen_cause(fitted.causes, cause)
    if years is None:
        years = np.unique(fitted.years[[0, fitted.years.size // 2, -1]]).tolist()
    colour = np.array(to_rgb(style.colour_of(cause, fitted.causes)))
    ages = style.mid_ages(data.ages, data.age_limit)
    ax = style.axes(ax)
    key = []
    for back, year in enumerate(sorted(years, reverse=True)):
        one_of("year", year, fitted.years.tolist())
        look: dict[str, Any] = {"color": tuple(colour + (1 - colour) * 0.5 * back / len(years))}
        dashes = style.DASHES[back % len(style.DASHES)]
        marker = style.MARKERS[back % len(style.MARKERS)]
        median = fitted.rates.sel(year=year, cause=cause).median("draw")
        observed = data.rates.sel(year=year, cause=cause)
        ax.plot(ages, style.RATE_BASE * median, linewidth=1.3, linestyle=dashes, **look)
        dots = {**style.DOTS, **look, "marker": marker, "markersize": 3.8}
        ax.plot(ages, style.RATE_BASE * observed.where(observed > 0), **dots)
        key += ax.plot([], **{**dots, "color": style.INK, "linestyle": dashes}, lw=1, label=year)
    style.log_scale(ax)
    ax.set(title=style.cause_label(cause), xlabel="Age", ylabel=style.RATE_UNIT)
    ax.legend(handles=key[::-1])
    return ax


def residuals(
    values: xr.DataArray, *, cause: str | None = None, ax: Axes | None = None, colorbar: bool = True
) -> Axes:
    """A heat map of one cause's `fit.residuals()` by year and age. Missing cells are grey.

    Without a `colorbar`, a legend gives the scale.
    """
    cause = style.chosen_cause(values["cause"].to_numpy().tolist(), cause)
    years, ages = values["year"].to_numpy(), values["age"].to_numpy()
    ax = style.axes(ax)
    image = ax.imshow(
        values.sel(cause=cause).transpose("age", "year"),
        cmap=colormaps["RdBu_r"].with_extremes(bad=style.GREY),
        vmin=-_RESIDUAL_LIMIT,
        vmax=_RESIDUAL_LIMIT,
        origin="lower",
        aspect="auto",
        interpolation="none",
        extent=(years[0] - 0.5, years[-1] + 0.5, -0.5, ages.size - 0.5),
    )
    rows = np.flatnonzero(ages % 20 == 0)
    rows = rows if rows.size >= 3 else np.arange(0, ages.size, -(-ages.size // 5))
    ax.set_yticks(rows, [str(age) for age in ages[rows]])
    ax.grid(False)
    style.whole_ticks(ax)
    ax.set(title=style.cause_label(cause), xlabel="Year", ylabel="Age")
    if colorbar:
        ax.figure.colorbar(image, ax=ax, label="Standardised residual", extend="both")
    else:
        levels = np.linspace(-_RESIDUAL_LIMIT, _RESIDUAL_LIMIT, 5)
        ends = (" or less", "", "", "", " or more")
        key = [
            Patch(color=cast(Any, image.cmap(image.norm(level))), label=f"{level:g}{end}")
            for level, end in zip(levels, ends, strict=True)
        ]
        ax.legend(handles=key)
    return ax


def excess(fit: Any, *, ax: Axes | None = None) -> Axes:
    """`fit.excess_deaths()` as a share of the deaths expected, from a few years before."""
    added, deaths = fit.excess_deaths().sum("cause"), fit.data.deaths.sum(("age", "cause"))
    deaths = deaths.sel(year=slice(fit.shock_years[0] - 3, None))
    added = added.reindex(year=deaths["year"], fill_value=0)
    ax = style.axes(ax, "Deaths beyond those expected without the shock")
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    shares = (added / (deaths - added)).transpose("draw", "year")
    style.ribbon(ax, deaths["year"].to_numpy(), shares.to_numpy(), style.ACCENT)
    style.whole_ticks(ax)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlabel="Year", ylabel="Excess, as a share of expected deaths")
    ax.legend(handles=style.ribbon_key())
    return ax


def ranks(
    probabilities: pd.Series, sensitivity: pd.DataFrame | None = None, *, ax: Axes | None = None
) -> Axes:
    """Bars of `fit.rank_probabilities`, with `fit.rank_sensitivity()` as a line for each prior."""
    ax = style.axes(ax, "The number of long-run relations")
    ax.bar(probabilities.index, probabilities, color=style.ACCENT, alpha=0.35, label="this fit")
    if sensitivity is not None:
        for i, (scale, row) in enumerate(sensitivity.iterrows()):
            ax.plot(row.index, row, label=f"loading scale {scale:.3g}", **style.line_look(i + 1))
        ax.legend()
    ax.set_xticks(probabilities.index)
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set(xlabel="Cointegration rank", ylabel="Posterior probability")
    return ax
