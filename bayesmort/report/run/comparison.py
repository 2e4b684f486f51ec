"""The model against its baselines, on years that none of them saw."""

import pandas as pd

from bayesmort.evaluation.results import Backtest
from bayesmort.report import plots
from bayesmort.report.figures import panels
from bayesmort.report.page import Block, Facts, Heading, Notice, Picture, Section, Table, number
from bayesmort.report.plots.held_out import SCORE_NAMES
from bayesmort.report.run.assumptions import settings
from bayesmort.report.run.results import Part, Results, cause_name, span

_TITLE = "Comparison with baselines"
_FORMATS = {
    "crps": ".4f",
    "mape": ".1f",
    "no_change_ratio": ".2f",
    "coverage_50": ".0%",
    "coverage_90": ".0%",
    "life_expectancy_error": ".2f",
}
#: Below this share of outcomes inside the 90% intervals, the findings call them too narrow.
_POOR_COVERAGE = 0.75


def comparison_part(results: Results) -> Part:
    """Held-out scores: overall, by horizon and by cause."""
    test = results.held_out
    if test is None:
        text = "No years were held out, so the forecast's accuracy was not tested."
        return Part(Section(_TITLE, [f"{text} Use --holdout 10 to test it."]), [text])
    origin = int(test.fits["origin"].iloc[0])
    fitted = span([results.data.years[0], origin])
    tested = span([origin + 1, results.data.years[-1]])
    target = "age-standardised rates by cause" if test.standardized else "rates by age and cause"
    blocks: list[Block] = [
        f"Each model was fitted to {fitted} alone, and forecast the {target} of {tested}. This is "
        "one test on one population, so a small difference may be chance; bayesmort backtest "
        "repeats it from several starting years.",
        *(Notice(_trouble(fit)) for fit in test.fits.itertuples() if fit.message),
        score_table(test, brief=results.by_age and not results.life_table_ages),
        "CRPS judges the whole forecast distribution of the log rate, and lower is better: 0.05 is "
        "like being 5% out. MAPE is the mean absolute percentage error of the median. The "
        "no-change ratio is the median's root mean squared error over that of repeating the last "
        "year, so below 1 is better than doing that. A 90% interval should hold about 90% of "
        "the outcomes.",
        scores_by_horizon(test),
        _by_cause(test) if len(results.data.causes) > 1 else None,
    ]
    if results.baselines:
        options = {label: settings(model, label) for label, model in results.baselines.items()}
        blocks += [Heading("The baselines' options"), Facts(options)]
    finding = f"Fitted to {fitted} and tested on {tested}, {verdict(test.summary())}"
    return Part(Section(_TITLE, blocks), [finding])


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


def _trouble(fit: tuple) -> str:
    label, status, message = (getattr(fit, name) for name in ("model", "status", "message"))
    if status == "failed":
        return f"{label} could not be fitted, and has no scores. {message}"
    return f"{label}, in this test: {message}"


def _by_cause(test: Backtest) -> Table:
    scores = test.summary("cause")
    table = scores.pivot_table("crps", "cause", "model", sort=False)
    formats = dict.fromkeys(table.columns, _FORMATS["crps"])
    table["Lowest"] = table.idxmin(axis=1)
    table.insert(0, "Cause", table.index.map(cause_name), allow_duplicates=True)
    return Table(table, "CRPS by cause.", formats=formats)


def verdict(overall: pd.DataFrame) -> str:
    """How the model, in the first row, did."""
    ours = overall.iloc[0]
    score = f"a CRPS of {number(ours.crps, 3)}"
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
