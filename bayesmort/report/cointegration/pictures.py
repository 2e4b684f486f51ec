"""The figures of an analysis. Posterior bands lie under the maximum-likelihood line."""

from collections.abc import Callable
from itertools import product
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayesmort.cointegration import impulse_responses
from bayesmort.report import plots
from bayesmort.report.cointegration.results import Posterior, Result
from bayesmort.report.figures import figure, panels
from bayesmort.report.page import Picture
from bayesmort.report.plots import style

_ESTIMATE: dict[str, Any] = {"color": style.INK, "linewidth": 1.1, "label": "maximum likelihood"}
_HORIZON = 20
#: With more series than this, only each one's response to its own shock is drawn.
_GRID = 6


def series(result: Result) -> Picture:
    """Each series, with its permanent part where a relation leaves a transitory one."""
    data, parts = result.analysis.series, result.decomposition
    split = result.integrated if result.analysis.model == "VECM" else []

    def draw(name: str, ax: Axes) -> None:
        ax.plot(data.years, data.values.sel(cause=name), **style.DOTS, label="observed")
        if parts is not None and name in split:
            permanent = parts["permanent"].sel(cause=name)
            ax.plot(data.years, permanent, color=style.ACCENT, linewidth=1, label="permanent part")
        ax.set(title=style.cause_label(name), xlabel="Year", ylabel=result.unit)
        style.whole_ticks(ax)
        ax.legend()

    return panels(
        data.causes,
        draw,
        alt="Each series by year",
        caption="The series as they were tested."
        + " The permanent part is what the common trends account for." * bool(split),
        height=2.1,
    )


def ranks(posterior: Posterior) -> Picture:
    """Rank probabilities under three priors."""
    return figure(
        lambda ax: plots.ranks(posterior.inferred.rank_probabilities, posterior.sensitivity, ax=ax),
        alt="Posterior probability of each cointegration rank",
        caption="Posterior probability of each rank, under three priors on the loadings.",
        height=2.4,
    )


def equilibrium_errors(result: Result, parts: xr.Dataset, draws: xr.Dataset | None) -> Picture:
    """Each relation's distance from its equilibrium."""
    return _paths(
        parts,
        draws,
        "equilibrium_error",
        result.unit,
        lambda k: f"Relation {k}: {style.label(result.pivots[k - 1], 20)}",
        "Equilibrium errors: each relation less its mean or trend, in the units of the series that "
        "it is named for. They should keep returning to zero.",
    )


def factors(parts: xr.Dataset, draws: xr.Dataset | None) -> Picture:
    """Gonzalo and Granger's factors."""
    return _paths(
        parts,
        draws,
        "factor",
        "Standard deviations",
        "Factor {}".format,
        "Common factors: the combinations of the series that no relation pulls back, in standard "
        "deviations of their yearly change.",
    )


def components(parts: xr.Dataset, draws: xr.Dataset | None) -> Picture:
    """The factors' principal components."""
    return _paths(
        parts,
        draws,
        "component",
        "Standard deviations",
        lambda k: f"Component {k}: {parts['variance_share'][k - 1].item():.0%}",
        "Principal components of the common factors, with each one's share of their variance.",
    )


def responses(result: Result, draws: xr.DataArray | None) -> Picture:
    """A grid of impulse responses, with a row for each responding series."""
    names, estimate = result.integrated, impulse_responses(result.analysis, _HORIZON)
    full = len(names) <= _GRID
    rows: dict[str, Axes] = {}

    def draw(pair: tuple[str, str], ax: Axes) -> None:
        cell = {"cause": pair[0], "shocked": pair[1]}
        _overlay(ax, estimate.sel(cell), None if draws is None else draws.sel(cell))
        ax.yaxis.set_major_locator(MaxNLocator(3))
        if not full or pair[0] == names[0]:
            ax.set_title(style.label(pair[1], 16))
        if full and pair[1] == names[0]:
            rows[pair[0]] = ax
            ax.set_ylabel(style.label(pair[0], 14))
        elif full:
            ax.sharey(rows[pair[0]])
            ax.autoscale(axis="y")
            ax.tick_params(labelleft=False)
        ax.tick_params(labelbottom=not full or pair[0] == names[-1])
        ax.set_xlabel("Years after")

    layout = "of each row's series to a shock in each column's" if full else "to its own shock"
    return panels(
        product(names, names) if full else zip(names, names, strict=True),
        draw,
        alt="Impulse responses",
        caption=f"The response {'' if full else 'of each series '}{layout}. A shock is one "
        "standard deviation, with the others moving as their correlations imply."
        + " The bands average over the ranks."
        * (draws is not None),
        columns=len(names) if full else 4,
        height=1.4 if len(names) > 3 and full else 1.9,
    )


def posterior_responses(posterior: Posterior) -> xr.DataArray:
    """The draws that `responses` takes."""
    return impulse_responses(posterior.inferred, _HORIZON)


def first_components(table: pd.DataFrame) -> Picture:
    """Every population's first component on one chart, as in Arnold and Glushko's Figure 4."""

    def draw(ax: Axes) -> None:
        colours = style.cause_colours(table)
        for i, (name, path) in enumerate(table.items()):
            dashes = style.DASHES[i % len(style.DASHES)]
            ax.plot(path, color=colours[str(name)], linestyle=dashes, label=style.label(name))
        ax.set(xlabel="Year", ylabel="First principal component")
        style.whole_ticks(ax)
        ax.legend()

    return figure(
        draw,
        alt="The first principal component of each population's common factors, by year",
        caption="Each population's common factors, condensed to their first principal component. "
        "Signs are aligned, and each is centred on its own years.",
    )


def _paths(
    parts: xr.Dataset,
    draws: xr.Dataset | None,
    name: str,
    unit: str,
    title: Callable[[int], str],
    caption: str,
) -> Picture:
    def draw(i: int, ax: Axes) -> None:
        estimate = parts[name][:, i]
        paths = None if draws is None else draws[name][..., i]
        # The sign of a factor with hardly any slope is arbitrary, so the bands follow the line.
        if paths is not None and name != "equilibrium_error":
            paths = paths * (-1 if (paths.mean("draw") * estimate).sum() < 0 else 1)
        _overlay(ax, estimate, paths)
        ax.set(title=title(i + 1), xlabel="Year", ylabel=unit)

    count = parts[name].shape[1]
    return panels(
        range(count),
        draw,
        alt=caption.partition(":")[0],
        caption=caption,
        columns=2 if count == 4 else 3,
        height=2.2,
    )


def _overlay(ax: Axes, estimate: xr.DataArray, draws: xr.DataArray | None) -> None:
    x = estimate[estimate.dims[0]].to_numpy()
    ax.axhline(0, color=style.GREY, linewidth=0.7)
    if draws is None:
        ax.plot(x, estimate, **_ESTIMATE)
    else:
        style.ribbon(ax, x, draws.to_numpy(), style.ACCENT)
        (line,) = ax.plot(x, estimate, **{**_ESTIMATE, "color": style.PALETTE[2]}, linestyle="--")
        median, *bands = style.ribbon_key()
        median.set(label="posterior median", color=style.ACCENT)
        ax.legend(handles=[line, median, *bands])
    style.whole_ticks(ax)
