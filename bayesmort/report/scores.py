"""Held-out scores as tables and figures, for the reports of a run and of a backtest."""

from contextlib import suppress
from dataclasses import replace

from bayesmort.data.years import year_spans
from bayesmort.errors import DataError
from bayesmort.evaluation.results import Backtest
from bayesmort.report import plots
from bayesmort.report.figures import panels
from bayesmort.report.page import Picture, Table
from bayesmort.report.plots.held_out import SCORE_NAMES
from bayesmort.report.words import cause_name

_FORMATS = {
    "crps": ".4f",
    "mape": ".1f",
    "no_change_ratio": ".2f",
    "coverage_50": ".0%",
    "coverage_90": ".0%",
    "life_expectancy_error": ".2f",
}


def score_table(test: Backtest, *, brief: bool = False) -> Table:
    """One row a model. `brief` leaves out the 50% interval and life expectancy."""
    names = ("crps", "mape", "no_change_ratio", "coverage_90") if brief else _FORMATS
    shown = test.summary().filter(["model", *names]).dropna(axis=1, how="all")
    return Table(
        shown.rename(columns={"model": "Model", **SCORE_NAMES}),
        "Scores on the held-out years. The lowest CRPS is in bold.",
        formats={SCORE_NAMES[name]: how for name, how in _FORMATS.items()},
        strong=[int(shown["crps"].argmin())],
    )


def calm_score_table(test: Backtest, *, brief: bool = False) -> Table | None:
    """`score_table` without the shock years, if the test has both those and others."""
    if test.shock_years:
        with suppress(DataError):
            caption = (
                f"The same without {year_spans(test.shock_years)}, when there was a passing shock."
            )
            return replace(score_table(test.without_shocks(), brief=brief), caption=caption)
    return None


def scores_by_horizon(test: Backtest) -> Picture:
    """Each model's CRPS, MAPE and coverage by years ahead."""
    table = test.summary("horizon")
    return panels(
        ("crps", "mape", "coverage_90"),
        lambda score, ax: plots.scores(table, score, ax=ax),
        alt="Each model's CRPS, MAPE and interval coverage by years ahead",
        caption="Scores by years ahead. The figures are in scores.csv.",
        height=2.7,
    )


def crps_by(test: Backtest, key: str) -> Table:
    """Each model's CRPS by population, origin, cause or age, and the lowest."""
    table = test.summary(key).pivot_table("crps", key, "model", sort=False)
    formats = dict.fromkeys(table.columns, _FORMATS["crps"])
    table["Lowest"] = table.idxmin(axis=1)
    names = table.index.map(cause_name if key == "cause" else str)
    table.insert(0, key.capitalize(), names, allow_duplicates=True)
    return Table(table, f"CRPS by {key}.", formats=formats, folded=len(table) > 20)
