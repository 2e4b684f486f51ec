"""What moves a forecast: each term's part in the change of the death rates."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayesmort.data.mortality import MortalityData
from bayesmort.report.figures import panels
from bayesmort.report.page import Block, Section, Table
from bayesmort.report.plots import style
from bayesmort.report.run.results import Part, interval

#: What each term is, in the words of a report.
_TERMS = {
    "period": "The yearly factors",
    "cohort": "Years of birth",
    "covariate": "Covariates, beyond their usual change",
    "long term": "The pull to many countries' fall by age",
    "departure": "Each age's departure from the structure",
    "open group": "The ageing of the oldest group",
    "shocks": "Passing shocks",
    "common": "The trend that all share",
    "sex": "The gap between the sexes",
    "slopes ageing": "Recent trends moving up the ages",
    "gap kept open": "The gap between the sexes staying open",
    "country and own": "The country's and the population's own",
}
# One block of draws places a mean and its interval well enough to draw.
_DRAWS = 250
# The last years, whose deaths weight the ages and causes.
_RECENT = 5
_MOST_POPULATIONS = 6


def components_part(fits: Mapping[str, Any], horizon: int) -> Part | None:
    """For the first few of `fits`, by label, if they are sampled fits of deaths."""
    shown = {
        label: _changes(fit, horizon)
        for label, fit in list(fits.items())[:_MOST_POPULATIONS]
        if hasattr(fit, "components") and isinstance(fit.data, MortalityData)
    }
    if not shown:
        return None

    def draw(label: str, ax: Axes) -> None:
        changes = shown[label].mean("draw")
        ax.plot(changes["year"], changes.sum("term"), label="All terms", **_look(0))
        for number, own in enumerate(changes, 1):
            ax.plot(own["year"], own, label=_TERMS[own["term"].item()], **_look(number))
        style.whole_ticks(ax)
        title = style.label(label) if len(fits) > 1 else ""
        ax.set(title=title, xlabel="Year", ylabel="Change in the log death rate")
        ax.legend()

    rows = [
        (label, _TERMS[own["term"].item()], *interval(own))
        for label, changes in shown.items()
        for own in changes.isel(year=-1).transpose("term", "draw")
    ]
    table = pd.DataFrame(rows, columns=["Population", "Term", "Median", "5%", "95%"])
    last = next(iter(shown.values()))["year"][-1].item()
    blocks: list[Block] = [
        "The model's log death rates are a sum of terms. These are what each adds to the last "
        "year's rates of the age structure, as a mean over ages weighted by recent deaths. A "
        "change of −0.1 is a fall of about 10%.",
        panels(
            shown,
            draw,
            alt=f"Each term's part in the change of death rates to {last}",
            caption="The mean of each term, and of their sum.",
            columns=min(len(shown), 2),
            height=3.4,
        ),
        Table(
            table if len(fits) > 1 else table.drop(columns="Population"),
            f"Each term in {last}. The terms are correlated, so their intervals do not add up.",
            formats=dict.fromkeys(table.columns[2:], "+z.2f"),
        ),
    ]
    return Part(Section("What moves this forecast", blocks))


def _changes(fit: Any, horizon: int) -> xr.DataArray:
    """(term, draw, year), of the total if the causes are its shares."""
    fit = fit.total or fit
    parts = fit.components(horizon, draws=_DRAWS, seed=0).drop_sel(term="level")
    parts = parts.sel(cause=fit._bound.data.causes)
    deaths = fit.data.deaths.sel(cause=parts["cause"]).dropna("year", how="all")[-_RECENT:]
    weights = deaths.sum([dim for dim in deaths.dims if dim == "year" or dim not in parts.dims])
    return parts.weighted(weights).mean(weights.dims).transpose("term", ...)


def _look(position: int) -> dict[str, Any]:
    return style.line_look(position) | {"marker": None}
