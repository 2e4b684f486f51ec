"""Plots of held-out scores."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from bayesmort._checks import one_of
from bayesmort.errors import DataError
from bayesmort.report.plots import style

#: The columns of `bayesmort.score`, in words.
SCORE_NAMES = {
    "crps": "CRPS",
    "mape": "MAPE, %",
    "no_change_ratio": "No-change ratio",
    "coverage_50": "Inside 50% interval",
    "coverage_90": "Inside 90% interval",
    "coverage_95": "Inside 95% interval",
    "interval_score": "Interval score",
    "energy_score": "Energy score",
    "life_expectancy_error": "Life expectancy error, years",
    "life_expectancy_crps": "Life expectancy's CRPS, years",
    "annuity_crps": "Annuity's CRPS",
}


def scores(table: pd.DataFrame, score: str = "crps", *, ax: Axes | None = None) -> Axes:
    """One score by horizon, with a line for each model.

    Args:
        table: From `bayesmort.score`, or a backtest's `summary("horizon")`.
    """
    one_of("score", score, [name for name in SCORE_NAMES if name in table])
    if "horizon" not in table or table.filter(["model", "horizon"]).duplicated().any():
        raise DataError('Give one row a model and horizon, as a backtest\'s summary("horizon").')
    ax = style.axes(ax)
    models = table.groupby("model", sort=False) if "model" in table else [("forecast", table)]
    for position, (model, rows) in enumerate(models):
        ax.plot(rows["horizon"], rows[score], label=style.label(model), **style.line_look(position))
    if score.startswith("coverage_"):
        ax.axhline(int(score.removeprefix("coverage_")) / 100, color=style.GREY, linewidth=0.8)
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        ax.set_ylim(0, 1.04)
    else:
        ax.set_ylim(bottom=0)
    style.whole_ticks(ax)
    ax.set(xlabel="Years ahead", ylabel=SCORE_NAMES[score])
    ax.legend()
    return ax
