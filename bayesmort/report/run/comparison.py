"""The model against its baselines, on years that none of them saw."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmort.data.years import year_spans
from bayesmort.evaluation.results import Backtest
from bayesmort.fitting.base import Model
from bayesmort.report.page import Block, Facts, Heading, Notice, Section
from bayesmort.report.run.assumptions import settings
from bayesmort.report.run.results import Part
from bayesmort.report.scores import (
    LIFE_SCORES,
    calm_score_table,
    crps_by,
    life_score_table,
    score_table,
    scores_by_horizon,
)
from bayesmort.report.words import number, span

_TITLE = "Comparison with baselines"
#: Below this share of outcomes inside the 90% intervals, the findings call them too narrow.
_POOR_COVERAGE = 0.75


def comparison_of(test: Backtest | None, years: np.ndarray, baselines: Mapping[str, Model]) -> Part:
    """Held-out scores, overall, by horizon and by cause, of data that cover `years`."""
    if test is None:
        text = "No years were held out, so the forecast's accuracy was not tested."
        return Part(Section(_TITLE, [f"{text} Use --holdout 10 to test it."]), [text])
    origin = int(test.fits["origin"].iloc[0])
    fitted = span([years[0], origin])
    tested = span([origin + 1, years[-1]])
    target = "age-standardised rates by cause" if test.standardized else "rates by age and cause"
    blocks: list[Block] = [
        f"Each model was fitted to {fitted} alone, and forecast the {target} of {tested}. This is "
        "one test, so a small difference may be chance; bayesmort backtest "
        "repeats it from several starting years.",
        *(Notice(_trouble(fit)) for fit in test.fits.itertuples() if fit.message),
        score_table(test),
        calm := calm_score_table(test),
        "CRPS judges the whole forecast distribution of the log rate, and lower is better: 0.05 is "
        "like being 5% out. A 90% interval should hold about 90% of the outcomes. scores.csv has "
        "the mean absolute percentage error (MAPE) and the papers' no-change ratio too.",
        lives := life_score_table(test),
        LIFE_SCORES if lives else None,
        scores_by_horizon(test),
        *(crps_by(test, key) for key in ("population", "cause") if test.cells[key].nunique() > 1),
    ]
    if baselines:
        options = {label: settings(model, label) for label, model in baselines.items()}
        blocks += [Heading("The baselines' options"), Facts(options)]
    overall = test.summary()
    finding = f"Fitted to {fitted} and tested on {tested}, {verdict(overall)}"
    life = _life_verdict(overall)
    life = life and f"On the held-out years, its life expectancy ({test._expectancy}) {life}"
    if calm:
        others, shocks = test.without_shocks().summary(), year_spans(test.shock_years)
        finding += f" Without the shock years {shocks}, {verdict(others)}"
        if life and (calm_life := _life_verdict(others)):
            life += f" Without {shocks}, it {calm_life}"
    return Part(Section(_TITLE, blocks), [finding, life] if life else [finding])


def _life_verdict(summary: pd.DataFrame) -> str:
    """What the life expectancy of the model, in the first row, was; nothing if it has none."""
    overall = summary.filter(["model", "life_expectancy_crps", "life_expectancy_bias"])
    if overall.shape[1] < 3 or overall.iloc[0].isna().any():
        return ""
    (_, crps, bias), rivals = overall.iloc[0], overall.iloc[1:].dropna()
    text = (
        f"was {abs(bias):.2f} years too {'low' if bias < 0 else 'high'} on average, with a CRPS of "
        f"{crps:.2f} years"
    )
    if len(rivals):
        name, theirs, _ = rivals.sort_values("life_expectancy_crps").iloc[0]
        text += f" against {theirs:.2f} for {name}"
    return f"{text}."


def _trouble(fit: tuple) -> str:
    label, status, message = (getattr(fit, name) for name in ("model", "status", "message"))
    if status == "failed":
        return f"{label} could not be fitted, and has no scores. {message}"
    return f"{label}, in this test: {message}"


def verdict(overall: pd.DataFrame) -> str:
    """How the model, in the first row, did."""
    ours = overall.iloc[0]
    score = f"an error score (CRPS) of {number(ours.crps, 3)}"
    if len(overall) == 1:
        text = f"the model had {score}."
    else:
        rival = overall.iloc[1:].sort_values("crps").iloc[0]
        ratio = ours.crps / rival.crps
        how = "about as accurate as"
        if abs(ratio - 1) > 0.02:
            how = "more accurate than" if ratio < 1 else "less accurate than"
        text = (
            f"the model was {how} its {'best ' * (len(overall) > 2)}baseline, {rival.model}: "
            f"{score} against {number(rival.crps, 3)}, where lower is better."
        )
    text += f" Its 90% intervals held {ours.coverage_90:.0%} of the outcomes"
    if ours.coverage_90 < _POOR_COVERAGE:
        text += ", so the intervals in this report may be too narrow"
    return f"{text}."
