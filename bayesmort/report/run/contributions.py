"""What each cause contributes: to the gain in life expectancy, to deaths, and to years lost."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.forecasting.forecast import Forecast
from bayesmort.lifetables.by_cause import death_probabilities, decompose, years_of_life_lost
from bayesmort.report import plots
from bayesmort.report.figures import figure, panels
from bayesmort.report.page import Block, Section, Table
from bayesmort.report.plots.style import at_age
from bayesmort.report.run.results import Part, Results, interval
from bayesmort.report.words import cause_name

# These place a median and an interval well enough, and a plot has room for this many causes.
_DRAWS, _MOST_DRAWN = 500, 8
_REST = "the other causes"


def contributions_part(results: Results) -> Part | None:
    """For a forecast of several causes that has a life table."""
    if len(results.data.causes) < 2 or not results.life_table_ages:
        return None
    forecast = replace(results.forecast, rates=results.forecast.rates[:_DRAWS])
    age, start, end = results.life_table_ages[0], results.base_year, int(forecast.years[-1])
    gain = decompose(forecast, start, end, age)
    if gain.isnull().any():
        return None
    chances, lost = death_probabilities(forecast, age), years_of_life_lost(forecast)
    now = death_probabilities(results.data, age).sel(year=start)
    columns = {
        "Gain, years": (gain.sum("age"), "+z.2f"),
        f"Chance of dying of it in {end}": (chances.sel(year=end), ".1%"),
        f"Share of years lost in {end}": (_shares(lost.sel(year=end).sum("age")), ".1%"),
    }
    table = pd.DataFrame({"Cause": map(cause_name, forecast.causes)})
    for name, (draws, shape) in columns.items():
        ends = interval(draws.transpose("draw", "cause")).T
        table[name] = [_cell(own, shape) for own in ends]
    table.insert(2, f"Chance in {start}", now.to_numpy())
    drawn = _largest(forecast, now.to_numpy())
    by_year = {"chances": (plots.death_probabilities, chances), "lost": (plots.years_lost, lost)}
    blocks: list[Block] = [
        figure(
            lambda ax: plots.decomposition(_merged(gain, drawn), ax=ax),
            alt=f"Stacked bars of each age's and cause's part in the change from {start} to {end}",
            caption=f"What each age and cause adds to life expectancy {at_age(age)} from {start} "
            f"to {end}, on average over the paths. A bar below zero is a loss.",
        ),
        panels(
            by_year.values(),
            lambda each, ax: each[0](_merged(each[1], drawn), ax=ax),
            alt="Each cause's chance of being the cause of death, and its years of life lost",
            caption=f"The chance {at_age(age)} of dying of each cause, at each year's rates; and "
            f"the years of life that a population like that of {results.data.years[-1]} loses to "
            "it. The bands are 90% intervals.",
            height=3.2,
        ),
        Table(table, "Medians, with 90% intervals.", formats={f"Chance in {start}": ".1%"}),
    ]
    gains, last = gain.sum("age").median("draw"), chances.sel(year=end).median("draw")
    best, likeliest = gains.idxmax().item(), last.idxmax().item()
    finding = (
        f"From {start} to {end}, “{cause_name(best)}” adds most to life expectancy {at_age(age)}: "
        f"{float(gains.max()):.1f} years, of a change of "
        f"{float(gain.sum(('age', 'cause')).median()):.1f}. The likeliest cause of death is then "
        f"“{cause_name(likeliest)}”, at {float(last.max()):.0%}, against "
        f"{float(now.sel(cause=likeliest)):.0%} in {start}."
    )
    return Part(Section("What each cause contributes", blocks), [finding])


def _cell(ends: np.ndarray, shape: str) -> str:
    """A median and its interval, which a narrow column must not split."""
    median, lower, upper = (format(x, shape).replace("-", "−") for x in ends)
    return f"{median} ({lower}\N{NO-BREAK SPACE}to\N{NO-BREAK SPACE}{upper})"


def _shares(values: xr.DataArray) -> xr.DataArray:
    return values / values.sum("cause")


def _largest(forecast: Forecast, chances: np.ndarray) -> list[str]:
    """The causes that a plot has room for, in the data's order."""
    count = chances.size if chances.size <= _MOST_DRAWN else _MOST_DRAWN - 1
    return [forecast.causes[i] for i in sorted(np.argsort(-chances)[:count])]


def _merged(values: xr.DataArray, kept: list[str]) -> xr.DataArray:
    """With the other causes as one."""
    if len(kept) == values.sizes["cause"]:
        return values
    rest = values.drop_sel(cause=kept).sum("cause").expand_dims(cause=[_REST])
    return xr.concat([values.sel(cause=kept), rest], "cause")
