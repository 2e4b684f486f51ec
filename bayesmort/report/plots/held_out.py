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


def ladder(steps: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """A waterfall of a backtest's `steps()`: each bar runs from the score before it to its own."""
    if list(steps.columns[[0, -3]]) != ["step", "change"]:
        raise DataError("Give the table that a backtest's steps() returns.")
    score, ax = steps.columns[1], style.axes(ax, "What each step gains or loses")
    before, rows = steps[score] - steps["change"], steps.index
    for name, colour, own in (
        ("gain", style.ACCENT, steps["change"] <= 0),
        ("loss", style.PALETTE[2], steps["change"] > 0),
    ):
        if own.any():
            ax.barh(rows[own], steps["change"][own], 0.6, before[own], color=colour, label=name)
    if steps["lower"].notna().any():
        bounds = (before + steps[side] for side in ("lower", "upper"))
        ax.hlines(rows, *bounds, color=style.GREY, linewidth=1.2, label="95% interval")
    ax.plot(steps[score], rows, "o", color=style.INK, markersize=4, label="score after the step")
    ax.set_yticks(rows, [style.label(step) for step in steps["step"]])
    ax.invert_yaxis()
    ax.use_sticky_edges = False
    ax.grid(False, axis="y")
    ax.set_xlabel(f"{SCORE_NAMES[score]} (lower is better)")
    ax.legend()
    return ax


def scores(table: pd.DataFrame, score: str = "crps", *, ax: Axes | None = None) -> Axes:
    """One score by horizon, with a line for each model.

    Args:
        table: From `bayesmort.score`, or a backtest's `summary("horizon")`.
    """
    one_of("score", score, [name for name in SCORE_NAMES if name in table])
    if "horizon" not in table or table.filter(["model", "horizon"]).duplicated().any():
        raise DataError('Give one row a model and horizon, as a backtest\'s summary("horizon").')
    ax = style.axes(ax, "Scores on the held-out years")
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
