"""What `bayesmort backtest` shows: tidy tables, a summary for the terminal, and a page."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import combinations

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from bayesmort._files import PathLike
from bayesmort.evaluation.results import Backtest
from bayesmort.fitting.base import Model
from bayesmort.report.figures import panels
from bayesmort.report.ladder import intervals, ladder_section, outside_table, steps_table
from bayesmort.report.page import Block, Facts, Notice, Section, Table, opened, write_page
from bayesmort.report.plots import style
from bayesmort.report.run.assumptions import settings
from bayesmort.report.scores import (
    LIFE_SCORES,
    calm_score_table,
    crps_by,
    life_score_table,
    score_table,
    scores_by_horizon,
)
from bayesmort.report.words import bullet, listed, number

_COMPARISON = (
    *("model", "baseline", "ratio", "difference", "standard_error"),
    *("lower", "upper", "p_value", "cases", "wins"),
)
#: The terminal lists this many fits that went wrong, and leaves the rest to fits.csv.
_MAX_TROUBLES = 5


def tidy_tables(test: Backtest, ladder: bool = False) -> dict[str, pd.DataFrame]:
    """Every table, by the name of its file."""
    parts = [part for part in ("cause", "age") if part in test.cells]
    return {
        "scores": test.scores,
        **{
            f"scores_by_{part}": test.summary(["model", "population", "origin", "horizon", part])
            for part in parts
        },
        "cells": test.cells,
        **({"ladder": test.steps()} if ladder else {"comparisons": _comparisons(test)}),
        **({} if test.outside is None else {"outside": test.outside}),
        "pit": test.pit(),
        "fits": test.fits,
    }


def as_text(test: Backtest, ladder: bool = False) -> str:
    """What was scored, each model's scores, the first against the others, and what went wrong."""
    parts = [textwrap.fill(_scope(test), 100), score_table(test).as_text()]
    paired = steps_table(test.steps()) if ladder else _paired_table(test)
    tables = calm_score_table(test), life_score_table(test), paired, outside_table(test)
    for table in filter(None, tables):
        parts.append(f"{table.caption}\n{table.as_text()}")
    troubles = _troubles(test)
    if len(troubles) > _MAX_TROUBLES:
        troubles[_MAX_TROUBLES:] = [f"{len(troubles) - _MAX_TROUBLES} more are in fits.csv."]
    return "\n\n".join([*parts, "\n".join([_tally(test), *map(bullet, troubles)])])


def write_report(
    path: PathLike,
    test: Backtest,
    models: Mapping[str, Model],
    *,
    arguments: Sequence[str],
    seed: int,
    ladder: bool = False,
) -> None:
    """Write the page."""
    pit = test.pit()
    overall: list[Block] = [
        f"What was forecast: {_scope(test)}",
        score_table(test),
        calm_score_table(test),
        "CRPS judges the whole forecast distribution of the log rate, and lower is better. "
        "scores.csv has the papers' MAPE and no-change ratio too, which judge its median.",
        lives := life_score_table(test),
        LIFE_SCORES if lives else None,
        *(() if ladder else (_paired_table(test), scores_by_horizon(test))),
    ]
    calibration = panels(
        pit["model"].unique(),
        lambda model, ax: _histogram(pit, model, ax),
        alt="A histogram for each model of where the outcomes fell in its forecasts",
        caption="Where the outcomes fell among each model's draws (the probability integral "
        "transform). Flat is calibrated. A U means intervals that are too narrow, and a tall left "
        "bar forecasts that were too high.",
        columns=4,
        height=2.0,
    )
    keys = [key for key in ("population", "origin", "cause", "age") if key in test.cells]
    splits = [crps_by(test, key) for key in keys if test.cells[key].nunique() > 1]
    fits: list[Block] = [
        _tally(test),
        *map(Notice, _troubles(test)),
        Facts({label: settings(model, label) for label, model in models.items()}),
    ]
    steps = ladder_section(test.steps()) if ladder else None
    sections = [
        steps,
        Section("Scores", overall),
        Section("Outside forecasts", [outside]) if (outside := outside_table(test)) else None,
        Section("Calibration", [calibration]),
        Section("Where each model wins", splits) if splits and not ladder else None,
        Section("Models and fits", fits),
    ]
    subtitle = f"The ladder to {[*models.values()][-1].name}" if ladder else listed(models)
    cautions = [] if test.fits["converged"].all() else [_tally(test)]
    charts = [steps.title if steps else "Scores"]
    page = opened(sections, _findings(test), cautions=cautions, chart_from=charts)
    write_page(path, "Backtest", page, subtitle=subtitle, arguments=arguments, seed=seed)


def _findings(test: Backtest) -> list[str]:
    """Which model was best, whether its lead is more than chance, and how its intervals held."""
    table = test.summary().sort_values("crps")
    best = table.iloc[0]
    found = [
        f"The most accurate model was {best.model}, with a CRPS of {number(best.crps, 3)}. That is "
        "the average error of a forecast distribution of the log death rate, so 0.05 is like being "
        "5% out."
    ]
    if len(table) > 1:
        rival = table.iloc[1]
        upper = test.compare(best.model, rival.model)["upper"].iloc[0]
        verdict = "is more than" if upper < 0 else "could be"
        found.append(
            f"Its CRPS was {1 - best.crps / rival.crps:.0%} below that of the next best, "
            f"{rival.model}. On these cases, a lead of that size {verdict} chance."
        )
    others = [f"{row.coverage_90:.0%} for {row.model}" for row in table.iloc[1:4].itertuples()]
    against = f", against {listed(others)}" * bool(others)
    return [*found, f"Its 90% intervals held {best.coverage_90:.0%} of the outcomes{against}."]


def _comparisons(test: Backtest) -> pd.DataFrame:
    """Each pair of models that finished a case in common."""
    finished = test.fits[test.fits["status"] != "failed"].groupby("model", sort=False)
    cases = {str(m): set(zip(f["population"], f["origin"], strict=True)) for m, f in finished}
    rows = [test.compare(a, b) for a, b in combinations(cases, 2) if cases[a] & cases[b]]
    return pd.concat(rows, ignore_index=True) if rows else pd.DataFrame(columns=_COMPARISON)


def _paired_table(test: Backtest) -> Table | None:
    pairs = _comparisons(test)
    if pairs.empty:
        return None
    model = pairs["model"][0]
    pairs = pairs[pairs["model"] == model]
    formats = {"CRPS ratio": ".2f", "Difference": "+.4f", "95% interval": "", "Cases won": ""}
    columns = (
        pairs["ratio"],
        pairs["difference"],
        intervals(pairs),
        [f"{row.wins * row.cases:.0f} of {row.cases}" for row in pairs.itertuples()],
    )
    return Table(
        pd.DataFrame({"Against": pairs["baseline"], **dict(zip(formats, columns, strict=True))}),
        f"{model} against each other model; below 1 is better. A case is a country at an origin.",
        formats=formats,
    )


def _histogram(pit: pd.DataFrame, model: str, ax: Axes) -> None:
    bins = pit[pit["model"] == model]
    width = 1 / len(bins)
    ax.bar(bins["lower"] + width / 2, bins["share"], 0.9 * width, color=style.ACCENT)
    ax.axhline(width, color=style.GREY, linewidth=0.8)
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set_ylim(0, max(3 * width, 1.05 * pit["share"].max()))
    ax.set(
        title=style.label(model, 24),
        xlabel="Quantile of the forecast",
        ylabel="Share of outcomes",
    )


def _scope(test: Backtest) -> str:
    populations = test.fits["population"].unique()
    where = "; ".join(populations) if len(populations) <= 4 else f"{len(populations)} populations"
    target = "Age-standardised rates by cause" if test.standardized else "Rates by age and cause"
    longest = test.cells["horizon"].max()
    return (
        f"{target}, up to {longest} year{'s' * int(longest > 1)} after "
        f"{listed(sorted(test.fits['origin'].unique()))}, for {where}."
    )


def _tally(test: Backtest) -> str:
    counts = test.fits["status"].value_counts()
    failed = counts.get("failed", 0)
    text = (
        f"Fits: {counts.get('fitted', 0)} made, {counts.get('resumed', 0)} resumed, {failed} "
        f"failed, {(~test.fits['converged']).sum() - failed} not converged."
    )
    if test.summary()["cells"].sum() < len(test.cells):
        text += " Means leave out, for every model, the populations and origins where one failed."
    return text


def _troubles(test: Backtest) -> list[str]:
    return [
        f"{fit.model} on {fit.population} up to {fit.origin}"
        f"{' failed.' if fit.status == 'failed' else ':'} {fit.message or 'It did not converge.'}"
        for fit in test.fits[~test.fits["converged"]].itertuples()
    ]
