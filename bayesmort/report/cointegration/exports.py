"""The results as tidy tables, at full precision."""

from collections.abc import Iterator

import pandas as pd

from bayesmort.cointegration.limits import TESTS
from bayesmort.report.cointegration.results import Result, Results

_TEST_COLUMNS = ["population", "test", "subject", "statistic", "df", "p_value"]
_PATHS = ("observed", "permanent", "transitory", "equilibrium_error", "factor", "component")


def tidy_tests(results: Results) -> pd.DataFrame:
    """A row for each statistic. `subject` is its series, order, rank or hypothesis."""
    parts = [
        part.assign(population=label)
        for label, result in results.levels.items()
        for part in _tests(result)
    ]
    return pd.concat(parts).reindex(columns=_TEST_COLUMNS)


def tidy_trends(results: Results) -> pd.DataFrame:
    """The classical decomposition by year. `name` is a series, or a number."""
    columns = ["population", "quantity", "name", "year", "value"]
    rows = [
        (label, quantity, name, year, value)
        for label, result in results.levels.items()
        if (parts := result.decomposition) is not None
        for quantity in _PATHS
        for (name, year), value in parts[quantity].T.to_series().items()
    ]
    return pd.DataFrame(rows, columns=columns)


def _tests(result: Result) -> Iterator[pd.DataFrame]:
    analysis = result.analysis
    criteria = analysis.lag_order.rename_axis("subject").reset_index()
    yield criteria.melt("subject", var_name="test", value_name="statistic").astype({"subject": str})
    yield analysis.unit_roots.rename(columns={"series": "subject"})
    if (trends := analysis.trend_tests) is not None:
        yield trends.assign(test="trend", subject=trends["null"] + " v " + trends["alternative"])
    for tests in filter(None, (analysis.rank_tests, result.check)):
        for test in TESTS:
            table = tests.table(test).rename_axis("subject").reset_index()
            yield table.assign(test=f"{'bootstrap ' * bool(tests.bootstrap)}{test}")
    if result.posterior is not None:
        ranks = result.posterior.inferred.rank_probabilities.rename_axis("subject")
        yield ranks.reset_index(name="statistic").assign(test="posterior rank probability")
    if analysis.exclusion_tests is not None:
        yield analysis.exclusion_tests.rename(columns={"series": "subject"}).assign(
            test="exclusion"
        )
    yield analysis.residual_tests.assign(subject="residuals")
