"""The tables of an analysis, laid out as the papers lay them out."""

from typing import Any

import numpy as np
import pandas as pd

from bayesmort.cointegration.evidence import p_text
from bayesmort.cointegration.limits import LEVELS, Test
from bayesmort.cointegration.restrictions import PAPER_TRENDS
from bayesmort.report.cointegration.results import Result, Results
from bayesmort.report.page import Format, Table
from bayesmort.report.words import span

_RANK_TESTS = {"trace": "Trace", "max-eigenvalue": "Maximum-eigenvalue"}
_TEST_COLUMNS = {"statistic": "Statistic", "df": "df", "p_value": "p-value"}
_TEST_FORMATS: dict[str, Format] = {"Statistic": ".2f", "p-value": p_text}


def all_tables(result: Result) -> list[Table]:
    """Every table of tests and estimates that applies, in the order of the sequence."""
    tables = [
        lag_order(result),
        unit_roots(result),
        trends(result),
        rank(result, "trace"),
        rank(result, "max-eigenvalue"),
        rank_probabilities(result),
        relations(result),
        exclusions(result),
        residuals(result),
    ]
    return [table for table in tables if table is not None]


def decisions(result: Result) -> Table:
    """Each step's choice and evidence."""
    frame = pd.DataFrame(result.analysis.decisions).rename(columns=str.capitalize)
    return Table(frame, "Each decision, with its evidence.")


def lag_order(result: Result) -> Table:
    """The criteria at each order, with a star on each one's choice."""
    criteria = result.analysis.lag_order

    def starred(name: str) -> Format:
        how = ".3e" if name == "FPE" else ".3f"
        return lambda value: f"{'* ' if value == criteria[name].min() else ''}{value:{how}}"

    return Table(
        criteria.rename_axis("VAR order").reset_index(),
        "Lag order. A star marks each criterion's choice.",
        formats={"VAR order": "d", **{name: starred(name) for name in criteria}},
        strong=[i for i, order in enumerate(criteria.index) if order == result.analysis.var_order],
    )


def unit_roots(result: Result) -> Table:
    """A row a series and a column a test."""
    tests = result.analysis.unit_roots
    cells = tests.assign(
        cell=[
            f"{row.statistic:.3f} ({'<.01' if row.p_value < 0.01 else f'{row.p_value:.2f}'})"
            for row in tests.itertuples()
        ]
    ).pivot(index="series", columns="test", values="cell")
    cells = cells.loc[tests["series"].unique(), tests["test"].unique()]
    frame = cells.assign(Verdict=tests.groupby("series")["verdict"].first())
    return Table(
        frame.rename_axis("Series").reset_index(),
        f"Unit-root tests about a linear trend, with p-values and a lag order of "
        f"{' or '.join(map(str, tests['lags'].unique()))}. KPSS has stationarity as its null, and "
        "the others a unit root.",
        formats=dict.fromkeys(cells, str),
    )


def trends(result: Result) -> Table | None:
    """Likelihood ratios between the trend cases."""
    return _tests(
        result.analysis.trend_tests,
        "Likelihood-ratio tests of the trend. NT has a linear trend in the series only, TC one in "
        "the relations too, and QT a quadratic trend in the series.",
    )


def rank(result: Result, test: Test) -> Table | None:
    """One of Johansen's tests, from the highest null rank down."""
    tests, level = result.analysis.rank_tests, result.analysis.level
    if tests is None:
        return None
    frame = tests.table(test).rename(columns=_TEST_COLUMNS).rename_axis("r")
    if result.check is not None:
        frame["Bootstrap p"] = result.check.table(test)["p_value"]
    frame.insert(0, "n − r", len(frame) - frame.index)
    frame = frame[::-1].reset_index()
    return Table(
        frame,
        f"{_RANK_TESTS[test]} test of r relations, case "
        f"{PAPER_TRENDS.get(tests.trend, tests.trend)}, with "
        f"{'bootstrap' if tests.bootstrap else 'asymptotic'} critical values. The rank is the "
        f"lowest r whose p-value is above {level:g}.",
        formats={**_TEST_FORMATS, **dict.fromkeys(LEVELS, ".2f"), "Bootstrap p": p_text},
        strong=frame.index[frame["r"] == tests.rank(level, test)].tolist(),
    )


def rank_probabilities(result: Result) -> Table | None:
    """The Bayesian answer to the rank tests."""
    if result.posterior is None:
        return None
    frame = result.posterior.sensitivity.rename(columns="r = {}".format)
    return Table(
        frame.rename_axis("Prior loading scale").reset_index(),
        "Posterior probability of r relations. The first prior is that of the fit.",
        formats={"Prior loading scale": ".3g", **dict.fromkeys(frame, ".0%")},
        strong=[0],
    )


def relations(result: Result) -> Table | None:
    """β and α by maximum likelihood."""
    analysis = result.analysis
    if analysis.model != "VECM":
        return None
    beta, alpha = (analysis.estimates[name].to_pandas() for name in ("relation", "loading"))
    if "relation_term" in analysis.estimates:
        beta = pd.concat([beta, analysis.estimates["relation_term"].to_pandas()])
    top = beta.iloc[[analysis.series.causes.index(name) for name in result.pivots]].to_numpy()
    beta[:] = (beta.to_numpy() @ np.linalg.inv(top)).round(12) + 0.0
    alpha[:] = alpha.to_numpy() @ top.T
    frame = beta.rename(columns="β {}".format).join(alpha.rename(columns="α {}".format))
    return Table(
        frame.rename_axis("Series").reset_index(),
        "The long-run relations β, and the loadings α by which each series responds to them.",
        formats=dict.fromkeys(frame, "z.4f"),
    )


def exclusions(result: Result) -> Table | None:
    """Likelihood ratios for leaving each series out of β."""
    return _tests(
        result.analysis.exclusion_tests,
        "Likelihood-ratio tests that a series has no part in any long-run relation.",
    )


def residuals(result: Result) -> Table | None:
    """Autocorrelation and normality."""
    return _tests(result.analysis.residual_tests, "Tests on the residuals of the fitted model.")


def overview(results: Results) -> Table:
    """A row for each analysis: Tables 1 and 2 of Arnold and Glushko (2021) in one."""
    rows = []
    for label, result in results.levels.items():
        analysis, factors = result.analysis, result.analysis.factors
        row: dict[str, Any] = {
            "Population": label,
            "Years": span(analysis.series.years),
            "Model": f"VAR({analysis.var_order}), "
            f"{PAPER_TRENDS.get(analysis.trend, analysis.trend)}",
            "Series": len(result.integrated),
            "Rank": min(analysis.rank, len(result.integrated)),
        }
        if result.check is not None:
            row["By bootstrap"] = result.check.rank(analysis.level)
        if result.posterior is not None:
            row["Posterior mode"] = result.posterior.inferred.rank_probabilities.idxmax()
        if factors is not None:
            row["First component"] = factors["variance_share"][0].item()
        rows.append(row)
    return Table(
        pd.DataFrame(rows),
        "The model chosen for the series with a unit root, and the share of the common factors' "
        "variance that their first principal component explains.",
        formats={"By bootstrap": ".0f", "Posterior mode": ".0f", "First component": ".0%"},
        strong=range(len(results.populations), len(rows)),
    )


def _tests(frame: pd.DataFrame | None, caption: str) -> Table | None:
    if frame is None:
        return None
    frame = frame.rename(columns=lambda name: _TEST_COLUMNS.get(name, name.capitalize()))
    return Table(frame, caption, formats=_TEST_FORMATS)
