"""How fast mortality improves: in the past, by the model, and on the user's long-term rate."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data.ages import age_labels
from bayesmort.data.mortality import MortalityData
from bayesmort.forecasting.forecast import Forecast
from bayesmort.report import plots
from bayesmort.report.figures import panels
from bayesmort.report.page import Block, Section, Table
from bayesmort.report.plots import style
from bayesmort.report.plots.improvements import central_improvements
from bayesmort.report.run.results import Part
from bayesmort.report.words import span

_OWN, _VIEW = "The model's own", "Your long-term rate"
_AGES = (50, 65, 75, 85, 95)
_DRAWS, _MOST_POPULATIONS = 1000, 4
# The last years of the forecast, which stand for the long term.
_LAST = 5


def improvements_part(fits: Mapping[str, Any], horizon: int) -> Part | None:
    """For the first few of `fits`, by label, if they forecast deaths by age."""
    forecasts: dict[tuple[str, str], Forecast] = {}
    for label, fit in list(fits.items())[:_MOST_POPULATIONS]:
        if horizon < 3 or not isinstance(fit.data, MortalityData):
            return None
        own = fit._with_view(None).forecast(horizon, draws=_DRAWS, seed=0)
        if own.rates.sizes.get("age", 0) < 2:
            return None
        forecasts[label, _OWN] = own
        if view := fit._view:
            forecasts[label, _VIEW] = own.with_long_term_rate(**vars(view))

    def draw(key: tuple[str, str], ax: Any) -> None:
        words = [style.label(key[0])] * (len(fits) > 1) + [key[1]] * bool(view)
        plots.improvements(forecasts[key], ax=ax).set_title(": ".join(words))

    years, cause = own.years[1:][-_LAST:], view and view.cause
    groups = np.unique([abs(own.ages - age).argmin() for age in _AGES])
    names = np.array(age_labels(own.ages, own.age_limit))[groups]
    rows = {
        key: central_improvements(x.select(causes=cause))[-_LAST:, groups].mean(axis=0)
        for key, x in forecasts.items()
    }
    table = pd.DataFrame(rows, [f"At {name}" for name in names]).T
    blocks: list[Block] = [
        panels(
            forecasts,
            draw,
            alt="Heat map of the yearly fall in death rates, by age and year",
            caption="The yearly fall in the death rate. Left of the line are the data, smoothed "
            "over a few years of age and time. Passing shocks are left out.",
            columns=min(len(forecasts), 2),
            height=3.6,
        ),
        Table(
            table.rename_axis(["Population", "Basis"]).reset_index(),
            f"The yearly fall in the death rate from {cause or 'all causes'} in {span(years)}.",
            formats=dict.fromkeys(table, "z.2%"),
        ),
    ]
    if not view:
        return Part(Section("Improvements", blocks))
    at = names[abs(own.ages[groups] - 65).argmin()]
    finding = (
        f"The forecast is on your long-term rate of improvement: {view}. The model's own rate at "
        f"{at} is {table[f'At {at}'].iloc[0]:z.1%} a year in {span(years)}"
    )
    finding += f", for {next(iter(fits))}." if len(fits) > 1 else "."
    return Part(Section("Improvements", blocks), [finding])
