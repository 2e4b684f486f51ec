"""A population in a few lines, for the terminal and for notebooks."""

from collections.abc import Mapping, Sequence
from html import escape

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.ages import age_labels
from bayesmort.data.breaks import Breaks
from bayesmort.data.years import year_spans


def breaks_in_words(breaks: Breaks) -> str:
    """Such as `1968, 1979; respiratory: 1984`."""
    shared = set.intersection(*map(set, breaks.values()))
    own = {cause: set(years) - shared for cause, years in breaks.items()}
    parts = [
        (f"{cause}: " if cause else "") + ", ".join(map(str, sorted(years)))
        for cause, years in {"": shared, **own}.items()
        if years
    ]
    return "; ".join(parts) or "none"


def by_cause(counts: xr.DataArray, people: xr.DataArray) -> pd.DataFrame:
    """Each cause's deaths, crude rate in the first and last year, and odd cells, as text."""
    deaths = counts.to_numpy()
    totals = np.nansum(deaths, axis=(0, 1))
    exposure = people.to_numpy().sum(axis=1, keepdims=True)
    crude = 1e5 * deaths.sum(axis=1) / np.where(exposure > 0, exposure, np.nan)
    columns = {
        "deaths": [f"{total:,.0f}" for total in totals],
        "share": [f"{total / (totals.sum() or 1):.1%}" for total in totals],
        **{
            f"rate {counts['year'].item(i)}": [
                "–" if np.isnan(rate) else f"{rate:,.1f}" for rate in crude[i]
            ]
            for i in (0, -1)
        },
        "zero cells": [f"{n:,}" for n in (deaths == 0).sum(axis=(0, 1))],
        "missing cells": [f"{n:,}" for n in np.isnan(deaths).sum(axis=(0, 1))],
    }
    return pd.DataFrame(columns, index=counts["cause"].to_numpy())


def missing_cells(deaths: xr.DataArray, age_limit: int | None) -> list[str]:
    """Where counts are missing: whole years first, then each cause's other cells."""
    missing, years = deaths.isnull().to_numpy(), deaths["year"].to_numpy()
    whole = np.asarray(missing.all(axis=(1, 2)))
    lines = [f"Every count in {year_spans(years[whole])}."] if whole.any() else []
    ages = np.array(age_labels(deaths["age"].to_numpy(), age_limit))
    for c, cause in enumerate(deaths["cause"].to_numpy()):
        own = missing[..., c] & ~whole[:, None]
        if own.any():
            at = ages[own.any(axis=0)]
            where = ", ".join(at) if at.size <= 4 else f"{at[0]} to {at[-1]}"
            lines.append(
                f"{cause}: {own.sum():,} in {year_spans(years[own.any(axis=1)])}, at "
                f"age{'s' * (at.size > 1)} {where}."
            )
    return lines


def as_text(title: str, lines: Mapping[str, str]) -> str:
    """A title over aligned facts."""
    width = max(map(len, lines))
    return "\n".join([title, *(f"  {name:<{width}}  {text}" for name, text in lines.items())])


def as_html(
    title: str, lines: Mapping[str, str], notes: Sequence[str], causes: pd.DataFrame | None = None
) -> str:
    """The facts, any table of causes, and the notes."""
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(text)}</td></tr>"
        for name, text in lines.items()
    )
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    head = f"<strong>{escape(title)}</strong><table>{rows}</table>"
    if causes is not None:
        head += (
            f"{causes.to_html(border=0, max_rows=30)}<small>Rates are crude, per 100,000.</small>"
        )
    return f"<div>{head}<ul>{items}</ul></div>"
