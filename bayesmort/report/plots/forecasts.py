"""Plots of forecasts, over what was observed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bayesmort._checks import one_of
from bayesmort.data.ages import age_labels
from bayesmort.data.breaks import break_years
from bayesmort.data.causes import ALL_CAUSES
from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import SeriesData, Table, as_data
from bayesmort.errors import DataError, SpecificationError
from bayesmort.forecasting.forecast import Forecast
from bayesmort.report.plots import style


def fan(
    forecast: Forecast,
    data: MortalityData | SeriesData | Table | None = None,
    *,
    cause: str | None = None,
    age: int | None = None,
    outside: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A fan chart of one cause's rate by year, after the observed rates of `data`.

    Args:
        cause: By default all causes together.
        age: The first age of a group. By default rates are standardised to the last year of `data`.
        outside: Label -> someone else's forecast, as `backtest` takes it. It needs `age`.
    """
    data = None if data is None else as_data(data)
    if not forecast.is_mortality:
        cause = style.chosen_cause(forecast.causes, cause)
    if age is not None:
        one_of("age", age, forecast.ages.tolist())
    ages, causes = None if age is None else (age, age), None if cause is None else [cause]
    part = forecast.select(ages=ages, causes=causes)
    part = part.total() if cause is None else part
    title = style.cause_label(cause or _sum_label(forecast.causes))
    if age is not None:
        title += f", age {age_labels(part.ages, part.age_limit)[0]}"
    elif "age" in part.rates.dims:
        if not isinstance(data, MortalityData):
            raise SpecificationError("Give an age, or the data whose population to standardise to.")
        data = data.select(ages=(part.ages[0], part.ages[-1]))
        part = part.standardize(data.standard_population())

    ax = style.axes(ax)
    scale = style.RATE_BASE if forecast.is_mortality else 1
    draws = scale * part.rates.to_numpy().reshape(-1, part.years.size)
    style.ribbon(ax, part.years, draws, style.colour_of(cause, forecast.causes))
    key = style.ribbon_key()
    if data is not None:
        data = data.select(causes=forecast.causes if cause is None else [cause])
        if isinstance(data, SeriesData):
            observed = data.values
        else:
            observed = data.standardize() if age is None else data.rates.sel(age=age)
            observed = observed.where(observed.sum("cause") > 0)
        changes = () if cause is None and len(data.causes) > 1 else break_years(data.breaks)
        key += _history(ax, scale * observed.sum("cause", skipna=False), data, changes)
    if outside:
        if age is None:
            raise SpecificationError("Outside rates are by age. Say which to plot, with age.")
        target = {"measure": "rate", "age": age, "cause": cause or ALL_CAUSES}
        key += _outside(ax, outside, target, part, data)
    if forecast.is_mortality:
        style.log_scale(ax)
    style.whole_ticks(ax)
    ax.set(title=title, xlabel="Year", ylabel=style.RATE_UNIT if forecast.is_mortality else "Value")
    ax.legend(handles=key)
    return ax


def age_fan(
    forecast: Forecast,
    data: MortalityData | None = None,
    *,
    cause: str | None = None,
    year: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One year's forecast rates by age, beside the last observed ones of `data`.

    By default it shows the last year of the forecast, and all causes together.
    """
    year = int(forecast.years[-1]) if year is None else year
    causes = forecast.causes if cause is None else [cause]
    rates = forecast.select(years=(year, year), causes=causes).total().rates
    ages = style.mid_ages(forecast.ages, forecast.age_limit)
    ax = style.axes(ax)
    draws = style.RATE_BASE * rates.to_numpy().reshape(-1, ages.size)
    style.ribbon(ax, ages, draws, style.colour_of(cause, forecast.causes))
    key = style.ribbon_key()
    key[0].set_label(f"median in {year}")
    if data is not None:
        last = data.select(causes=causes).total().rates[-1, :, 0]
        key += ax.plot(
            style.mid_ages(data.ages, data.age_limit),
            style.RATE_BASE * last.where(last > 0),
            label=f"{_source(data)} in {data.years[-1]}",
            **style.DOTS,
        )
    style.log_scale(ax)
    title = style.cause_label(cause or _sum_label(forecast.causes))
    ax.set(title=title, xlabel="Age", ylabel=style.RATE_UNIT)
    ax.legend(handles=key)
    return ax


def life_expectancy(
    forecast: Forecast,
    data: MortalityData | None = None,
    *,
    age: int = 0,
    outside: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A fan chart of period life expectancy at `age`, after the observed values of `data`.

    Args:
        outside: Label -> a table of someone else's forecast, as `backtest` takes it.
    """
    from bayesmort.lifetables import life_table

    expectancy = forecast.life_expectancy(age).to_numpy()
    ax = style.axes(ax)
    style.ribbon(ax, forecast.years, expectancy, style.ACCENT)
    key = style.ribbon_key()
    if data is not None:
        key += _history(ax, life_table.life_expectancy(data, age), data, ())
    if outside:
        key += _outside(ax, outside, {"measure": "life_expectancy", "age": age}, forecast, data)
    style.whole_ticks(ax)
    ax.set(title=f"Life expectancy {style.at_age(age)}", xlabel="Year", ylabel="Years")
    ax.legend(handles=key)
    return ax


def cause_shares(
    forecast: Forecast,
    data: MortalityData,
    *,
    age: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each cause's share of the death rate by year: observed, then the mean of the forecast.

    Args:
        age: The first age of a group. By default rates are standardised to the last year of `data`.
    """
    data = data.select(causes=forecast.causes)
    if age is None:
        by_age = "age" in forecast.rates.dims
        future = (forecast.standardize(data.standard_population()) if by_age else forecast).rates
        past, title = data.standardize(), "all ages, standardised"
    else:
        one_of("age", age, forecast.ages.tolist())
        past, future = data.rates.sel(age=age), forecast.rates.sel(age=age)
        title = f"age {age_labels(data.ages, data.age_limit)[data.ages.tolist().index(age)]}"
    shares = np.concatenate(
        [past / past.sum("cause", skipna=False), (future / future.sum("cause")).mean("draw")]
    )
    ax = style.axes(ax)
    ax.stackplot(
        np.concatenate([data.years, forecast.years]),
        100 * shares.T,
        colors=list(style.cause_colours(forecast.causes).values()),
        labels=[style.cause_label(cause) for cause in forecast.causes],
        edgecolor="white",
        linewidth=0.4,
    )
    ax.axvline(data.years[-1] + 0.5, color=style.INK, linewidth=1, label="start of the forecast")
    ax.margins(0)
    style.whole_ticks(ax)
    ax.set(title=title, xlabel="Year", ylabel="Share of the death rate, %")
    ax.legend()
    return ax


def gains(gain: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """Bars of gains in life expectancy (draw, cause), with their 90% intervals."""
    causes = gain["cause"].to_numpy().tolist()
    lower, median, upper = gain.quantile([0.05, 0.5, 0.95], "draw").to_numpy()
    rows = np.arange(len(causes))
    ax = style.axes(ax, "Gains in life expectancy, with 90% intervals")
    ax.barh(rows, median, height=0.65, color=list(style.cause_colours(causes).values()))
    ax.hlines(rows, lower, upper, color=style.INK, linewidth=1.2)
    ax.set_yticks(rows, [style.cause_label(cause) for cause in causes])
    ax.invert_yaxis()
    ax.grid(False, axis="y")
    ax.set_xlabel("Gain in life expectancy, years")
    return ax


def _outside(
    ax: Axes, tables: Mapping[str, Any], target: dict[str, Any], forecast: Forecast, data: Any
) -> list[Line2D]:
    """Draw each one's median, with its interval, and return their legend entries."""
    from bayesmort.readers.outside import of_population, read_outside

    if not isinstance(tables, Mapping):
        raise SpecificationError("outside maps labels to tables, as in {'official': table}.")
    key: list[Line2D] = []
    whose = data or forecast.history
    scale = style.RATE_BASE if target["measure"] == "rate" else 1
    for name, source in tables.items():
        rows = read_outside(source)
        rows = rows if whose is None else of_population(rows, None, whose)
        own = (rows[list(target)] == list(target.values())).all(axis=1)
        if scale > 1:
            own &= rows["end"].isna() | (rows["end"] == (forecast.age_limit or np.inf))
        rows = rows.assign(year=(rows["first"] + rows["last"]) / 2, value=scale * rows["value"])
        rows = rows[own & (rows["year"] <= forecast.years[-1])]
        if (
            rows.empty
            or rows.duplicated(rows.columns.intersection(["origin", "year", "level"])).any()
        ):
            raise DataError(
                f"{name} needs one forecast of this population's {target['measure']} at age "
                f"{target['age']}, in the years of the chart."
            )
        for origin, part in rows.groupby(rows.get("origin", np.zeros(len(rows)))):
            table, look = (
                part.pivot(index="year", columns="level", values="value"),
                style.line_look(len(key) + 2),
            )
            levels = [0.05, 0.95] if table.shape[1] > 100 else table.columns[[0, -1]]
            label = style.label(f"{name}, from {origin}" if origin else name)
            ax.vlines(table.index, table[levels[0]], table[levels[1]], look["color"], linewidth=0.8)
            key += ax.plot(table.index, table.get(0.5, np.nan * table.index), label=label, **look)
    return key


def _sum_label(causes: list[str]) -> str:
    return causes[0] if len(causes) == 1 else "total"


def _source(data: MortalityData | SeriesData) -> str:
    return "simulated data" if isinstance(data, MortalityData) and data.simulated else "observed"


def _history(
    ax: Axes, observed: xr.DataArray, data: MortalityData | SeriesData, changes: tuple[int, ...]
) -> list[Line2D]:
    """Draw observed values by year, and return their legend entries."""
    years, values = observed["year"].to_numpy(), observed.to_numpy()
    usual = ~np.isin(years, data.exceptional_years)
    key = ax.plot(years[usual], values[usual], label=_source(data), **style.DOTS)
    if not usual.all():
        hollow = {**style.DOTS, "markerfacecolor": "white", "markersize": 4, "markeredgewidth": 0.8}
        key += ax.plot(years[~usual], values[~usual], label="exceptional year", **hollow)
    return key + style.mark_changes(ax, changes)
