"""How a forecast shows itself in a terminal and in a notebook."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from html import escape
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bayesmort.data.ages import age_labels
from bayesmort.errors import DataError
from bayesmort.lifetables.life_table import Rates, life_expectancy

_SHOWN_AGE = 65
_MOST_CAUSES = 10


class Shown(Rates, Protocol):
    """What is read of a `Forecast`."""

    @property
    def years(self) -> np.ndarray: ...
    @property
    def causes(self) -> list[str]: ...
    @property
    def is_mortality(self) -> bool: ...
    @property
    def attrs(self) -> Mapping[str, Any]: ...


def as_text(forecast: Shown) -> str:
    """What the scenarios cover, and their first and last years in figures."""
    lines = [_title(forecast), *(f"  {name:7} {value}" for name, value in _facts(forecast).items())]
    table = _figures(forecast)
    rows = [[table.columns.name, *table.columns], *table.itertuples()]
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    lines.append("")
    for name, *cells in rows:
        figures = (f"{cell:>{width}}" for cell, width in zip(cells, widths[1:], strict=True))
        lines.append(f"  {name:{widths[0]}}  {'  '.join(figures)}".rstrip())
    return "\n".join(lines)


def as_html(forecast: Shown) -> str:
    """The same, as a heading, a line of facts and a table."""
    facts = "; ".join(f"{name} {value}" for name, value in _facts(forecast).items())
    heading = f"<p><strong>{escape(_title(forecast))}</strong><br>{escape(facts)}</p>"
    return f"<div>{heading}{_figures(forecast).to_html(border=0)}</div>"


def _title(forecast: Shown) -> str:
    origin = (str(forecast.attrs[key]) for key in ("model", "population") if key in forecast.attrs)
    return f"Forecast: {', '.join(origin)}"


def _facts(forecast: Shown) -> dict[str, str]:
    seed = f", seed {forecast.attrs['seed']}" if "seed" in forecast.attrs else ""
    facts = {
        "draws": f"{forecast.rates.sizes['draw']:,}{seed}",
        "years": f"{forecast.years[0]}-{forecast.years[-1]}",
    }
    if "age" in forecast.rates.dims:
        labels = age_labels(forecast.ages, forecast.age_limit)
        facts["ages"] = f"{labels[0]} to {labels[-1]} ({len(labels)} groups)"
    more = len(forecast.causes) - _MOST_CAUSES
    facts["causes"] = ", ".join(forecast.causes[:_MOST_CAUSES]) + f" and {more} more" * (more > 0)
    if "given" in forecast.attrs:
        share = forecast.attrs["plausibility"]
        facts["given"] = f"{forecast.attrs['given']} ({share:.1%} of paths lie as far out)"
    changes = ("base table", "long-term rate", "shock")
    facts |= {key: forecast.attrs[key] for key in changes if key in forecast.attrs}
    return facts


def _figures(forecast: Shown) -> pd.DataFrame:
    first_and_last = forecast.rates.isel(year=sorted({0, forecast.years.size - 1}))
    ends = replace(forecast, rates=first_and_last)  # type: ignore[type-var]
    rates, heading = ends.rates, "Deaths per 100,000, standardised"
    rows: list[tuple[str, list[str]]] = []
    if "age" in rates.dims:
        ages = forecast.ages
        group = max(int(np.searchsorted(ages, _SHOWN_AGE, side="right")) - 1, 0)
        rates = rates.isel(age=group)
        heading = f"Deaths per 100,000 at ages {age_labels(ages, forecast.age_limit)[group]}"
        # Rates that stop early, or are of some causes, have no life expectancy.
        with suppress(DataError):
            for age in sorted({int(ages[0]), int(ages[group])}):
                name = f"Life expectancy at {age or 'birth'}"
                rows.append((name, _cells(life_expectancy(ends, age).to_numpy(), 1)))
    if forecast.is_mortality:
        rates = rates * 100_000
        rows.append((heading, [""] * ends.years.size))
    for cause in forecast.causes[:_MOST_CAUSES]:
        values = rates.sel(cause=cause).to_numpy()
        size = abs(np.median(values, axis=0)).max()
        decimals = int(np.clip(2 - np.floor(np.log10(size)), 0, 8)) if 0 < size < np.inf else 0
        rows.append((f"  {cause}", _cells(values, decimals)))
    name = "Median (90% interval)" if rates.sizes["draw"] > 1 else ""
    columns = pd.Index(ends.years.astype(str), name=name)
    return pd.DataFrame([cells for _, cells in rows], [name for name, _ in rows], columns)


def _cells(values: np.ndarray, decimals: int) -> list[str]:
    """Each year's median and interval, from values (draw, year)."""
    shape = "{0:,.{d}f} ({1:,.{d}f} to {2:,.{d}f})" if len(values) > 1 else "{0:,.{d}f}"
    return [shape.format(*q, d=decimals) for q in np.quantile(values, [0.5, 0.05, 0.95], axis=0).T]
