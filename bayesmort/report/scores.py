"""Held-out scores as tables and figures, for the reports of a run and of a backtest."""

from contextlib import suppress
from dataclasses import replace

import pandas as pd

from bayesmort.data.years import year_spans
from bayesmort.errors import DataError
from bayesmort.evaluation.results import Backtest
from bayesmort.report import plots
from bayesmort.report.figures import panels
from bayesmort.report.page import Picture, Table
from bayesmort.report.plots.held_out import SCORE_NAMES
from bayesmort.report.words import cause_name

_FORMATS = {"crps": ".4f", "mape": ".1f", "coverage_50": ".0%", "coverage_90": ".0%"}
#: Of life expectancy and the annuity: a heading and a format.
_LIFE_MEASURES = {
    "crps": ("CRPS", ".3f"),
    "bias": ("bias", "+.2f"),
    "coverage_90": ("inside 90%", ".0%"),
    "above": ("above", ".0%"),
    "below": ("below", ".0%"),
}
LIFE_SCORES = (
    "Life expectancy is scored in years, on each year's rates. The annuity pays 1 at the end of "
    "each year tested to those aged 70 at the start, and is valued at 2%. Bias is the median less "
    "the outcome. Outcomes above the 90% interval are lives longer than forecast, which is the "
    "unsafe side for an annuity."
)


def score_table(test: Backtest, *, brief: bool = False) -> Table:
    """One row a model. `brief` has life expectancy in place of the 50% interval.

    No figure here is one that a single cell can dominate, as it can a MAPE by age or any no-change
    ratio.
    """
    summary = test.summary()
    left_out = {*["coverage_50"] * brief, *["mape"] * ("age" in test.cells)}
    columns = {k: (SCORE_NAMES[k], how) for k, how in _FORMATS.items() if k not in left_out}
    if brief:
        columns |= {
            f"life_expectancy_{name}": (f"{test._expectancy} {heading}", how)
            for name, (heading, how) in list(_LIFE_MEASURES.items())[:3]
        }
    shown = summary.filter(["model", *columns]).dropna(axis=1, how="all")
    return Table(
        shown.rename(columns={"model": "Model", **{k: name for k, (name, _) in columns.items()}}),
        "Scores on the held-out years. The lowest CRPS is in bold.",
        formats=dict(columns.values()),
        strong=[int(shown["crps"].argmin())],
    )


def life_score_table(test: Backtest) -> Table | None:
    """The scores of life expectancy and of the annuity, if the forecasts have a life table."""
    summary, parts = test.summary(), []
    for quantity, name in (("life_expectancy", test._expectancy), ("annuity", "Annuity")):
        headings = {
            f"{quantity}_{k}": text[:1].upper() + text[1:]
            for k, (text, _) in _LIFE_MEASURES.items()
        }
        if headings.keys() <= set(summary):
            own = (
                summary[["model", *headings]]
                .dropna()
                .rename(columns={"model": "Model", **headings})
            )
            parts.append(own.assign(Of=name)[["Of", *own]])
    if not any(map(len, parts)):
        return None
    formats = dict(zip(headings.values(), (how for _, how in _LIFE_MEASURES.values()), strict=True))
    caption = "Life expectancy and an annuity on the held-out years."
    return Table(pd.concat(parts, ignore_index=True), caption, formats=formats)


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
    """Each model's CRPS, coverage, and life expectancy's CRPS or else MAPE, by years ahead."""
    table = test.summary("horizon").dropna(axis=1, how="all")
    third = "life_expectancy_crps" if "life_expectancy_crps" in table else "mape"
    return panels(
        ("crps", third, "coverage_90"),
        lambda score, ax: plots.scores(table, score, ax=ax),
        alt="Each model's scores and interval coverage by years ahead",
        caption="Scores by years ahead. Lower errors are better, and about 90% of outcomes should "
        "be inside the 90% intervals. The figures are in scores.csv.",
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
