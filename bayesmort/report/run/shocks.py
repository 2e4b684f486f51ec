"""Passing shocks: which years had them, and the excess that they brought."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayesmort.data.pandemic import PANDEMIC_YEARS, episodes, pandemic_years, seen
from bayesmort.data.years import year_spans
from bayesmort.report import plots
from bayesmort.report.figures import figure
from bayesmort.report.page import Block, Section, Table
from bayesmort.report.plots.fits import parameter_draws
from bayesmort.report.plots.style import ACCENT, GREY, mid_ages, ribbon
from bayesmort.report.run.results import Part, Results, by_cause, interval
from bayesmort.report.words import cause_name, listed

#: The table follows each run of shock years for this many more.
_YEARS_AFTER = 3


def shocks_part(results: Results) -> Part | None:
    """The excess by year, age and cause."""
    fit, data = results.fit, results.data
    members = getattr(fit, "members", {"": fit}).values()
    fit = next((each for each in members if getattr(each, "shock_years", ())), None)
    if fit is None:
        known = seen(data, PANDEMIC_YEARS)
        if not known or pandemic_years(data):
            return None
        text = (
            f"Death rates were not above their trend in {year_spans(known)}, so there is no shock."
        )
        return Part(Section("Passing shocks", [text]), [text])
    deaths = fit.excess_deaths()
    later = np.add.outer(fit.shock_years, range(_YEARS_AFTER + 1))
    shown = deaths.sel(year=np.intersect1d(later, data.years))
    total = shown.sum("cause")
    expected = data.deaths.sum(("age", "cause")) - total
    (median, lower, upper) = interval(total)
    rise = interval(total / expected.transpose(*total.dims))[0]
    table = pd.DataFrame(
        {
            "Year": shown["year"].to_numpy().astype(str),
            "Excess deaths": median,
            "90% interval": [f"{a:,.0f} to {b:,.0f}" for a, b in zip(lower, upper, strict=True)],
            "Above expected": rise,
        }
    )
    formats = {"Excess deaths": "z,.0f", "90% interval": "s", "Above expected": "+z.1%"}
    blocks: list[Block] = [
        "In a shock year, whatever the trend does not explain is an excess. The trend is learned "
        "without it, and the forecast starts from the excess that is left in the last year.",
        figure(
            lambda ax: plots.excess(fit, ax=ax),
            alt="Excess deaths by year, as a share of those expected, with their intervals",
            caption="Deaths beyond those that the trend gives, at all the fitted ages.",
            height=2.8,
        ),
        Table(table, "Excess deaths by year.", formats=formats),
        _by_cause(shown) if len(data.causes) > 1 else None,
        _fading(fit),
    ]
    if results.by_age:
        pattern = parameter_draws(fit)["shock_pattern"]

        def draw(cause: str, ax: Axes) -> None:
            ax.set(title=cause_name(cause), xlabel="Age", ylabel="Relative excess")
            ax.axhline(0, color=GREY, linewidth=0.8)
            ribbon(
                ax, mid_ages(data.ages, data.age_limit), pattern.sel(cause=cause).to_numpy(), ACCENT
            )

        caption = (
            "How the excess in log rates falls on ages, where 1 is that of all deaths together."
        )
        blocks.append(
            by_cause(results, draw, alt="The excess by age", caption=caption, modelled=True)
        )
    within = interval(deaths.sel(year=list(fit.shock_years)).sum(("year", "cause")))
    yearly = listed([f"{n:,.0f} in {year}" for n, year in zip(median, table["Year"], strict=True)])
    finding = (
        f"The excess of {year_spans(fit.shock_years)} is treated as a passing shock, and left out "
        "of the trend: {:,.0f} deaths (90% interval {:,.0f} to {:,.0f}).".format(*within)
    )
    return Part(Section("Passing shocks", blocks), [f"{finding} By year it is {yearly}."])


def _by_cause(deaths: xr.DataArray) -> Table:
    years = {str(year): interval(deaths.sel(year=year))[0] for year in deaths["year"].to_numpy()}
    table = pd.DataFrame({"Cause": map(cause_name, deaths["cause"].to_numpy()), **years})
    return Table(table, "Median excess deaths by cause.", formats=dict.fromkeys(years, "z,.0f"))


def _fading(fit: Any) -> str:
    if fit.model.fading is not None:
        return f"The excess is assumed to fade by {fit.model.fading:.0%} a year."
    median, lower, upper = interval(fit.posterior["shock_fading"].to_numpy().ravel())
    text = (
        f"The excess fades by about {median:.0%} a year (90% interval {lower:.0%} to {upper:.0%})."
    )
    if fit.shock_years[-1] == fit.data.years[-1] and len(episodes(fit.shock_years)) == 1:
        text += " The data have no year after the shock, so that is the prior shock_fading."
    return text
