"""Plots of what each cause contributes."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayesmort.report.plots import style


def decomposition(gain: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """The result of `decompose`, as each age group's bar of gains and losses by cause."""
    mean = gain.mean("draw") if "draw" in gain.dims else gain
    ages, causes, ax = (
        mean["age"].to_numpy(),
        mean["cause"].to_numpy().tolist(),
        style.axes(ax, "What each age and cause adds to life expectancy"),
    )
    widths = np.diff(ages, append=ages[-1] + np.diff(ages)[-1:].sum() + (ages.size == 1))
    gains, losses = np.zeros((2, ages.size))
    for cause, colour in style.cause_colours(causes).items():
        own = mean.sel(cause=cause).to_numpy()
        look: Any = {"align": "edge", "color": colour, "label": style.cause_label(cause)}
        ax.bar(ages, own, 0.92 * widths, np.where(own > 0, gains, losses), **look)
        gains, losses = gains + np.maximum(own, 0), losses + np.minimum(own, 0)
    ax.axhline(0, color=style.INK, linewidth=0.8)
    style.whole_ticks(ax)
    ax.set(xlabel="Age", ylabel="Gain in life expectancy, years")
    ax.legend()
    return ax


def death_probabilities(chances: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """The result of `death_probabilities`: each cause's chance, by year."""
    ax = style.axes(ax, "What people die of in the end, at each year's rates")
    return _by_year(100 * chances, "Chance of dying of it, %", ax)


def years_lost(lost: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """The result of `years_of_life_lost`: each cause's at all ages, by year."""
    ax = style.axes(ax, "The years of life lost to each cause")
    return _by_year(lost.sum("age", skipna=False) / 1000, "Thousands of years of life lost", ax)


def _by_year(values: xr.DataArray, label: str, ax: Axes) -> Axes:
    """A line for each cause, within its 90% interval if it has draws."""
    draws = (values if "draw" in values.dims else values.expand_dims("draw")).transpose("draw", ...)
    years = values["year"].to_numpy()
    for cause, colour in style.cause_colours(values["cause"].to_numpy().tolist()).items():
        lower, median, upper = np.quantile(draws.sel(cause=cause), [0.05, 0.5, 0.95], axis=0)
        ax.fill_between(years, lower, upper, color=colour, alpha=0.15, linewidth=0)
        ax.plot(years, median, color=colour, linewidth=1.5, label=style.cause_label(cause))
    ax.set_ylim(bottom=0)
    style.whole_ticks(ax)
    ax.set(xlabel="Year", ylabel=label)
    ax.legend()
    return ax
