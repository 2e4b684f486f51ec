"""The cross-country analysis of Arnold and Glushko (2021), on the five long real series.

python -m benchmarks.common_trends
"""

import numpy as np
import pandas as pd

from bayesmort.cointegration import Analysis, CommonTrends, analyze, common_trends, johansen
from bayesmort.cointegration.restrictions import PAPER_TRENDS
from benchmarks.populations import DATA, LONG_SERIES, SEXES, population

CAUSES = ("infectious", "cancer", "circulatory", "respiratory", "external")
#: The paper's last years, and its Table 1: the trend and rank of each VAR(2). It has no Sweden.
LAST_YEARS = {"australia": 2004, "england_wales": 2013, "france": 2011, "japan": 2013}
MODELS = {
    ("australia", "female"): ("constant", 1),
    ("australia", "male"): ("trend", 1),
    ("england_wales", "female"): ("trend", 1),
    ("england_wales", "male"): ("trend", 1),
    ("france", "female"): ("trend", 1),
    ("france", "male"): ("constant", 1),
    ("japan", "female"): ("restricted-trend", 2),
    ("japan", "male"): ("restricted-trend", 2),
}


def us_males_2007(ages: np.ndarray) -> np.ndarray:
    """The paper's standard population, in the groups that start at `ages`."""
    path = DATA / "formats" / "hmd" / "USA" / "Exposures_5x1.txt"
    table = pd.read_csv(path, sep=r"\s+", skiprows=2).query("Year == 2007")
    starts = table["Age"].str.extract(r"(\d+)", expand=False).astype(int)
    return np.bincount(np.searchsorted(ages, starts, side="right") - 1, table["Male"])


def as_in_the_paper(country: str, sex: str) -> Analysis:
    """With its years, coding, standard population and model."""
    data = population(country, sex).select(years=(None, LAST_YEARS.get(country)), causes=CAUSES)
    rates = data.comparable("earliest").standardize(us_males_2007(data.ages))
    trend, rank = MODELS.get((country, sex), (None, None))
    return analyze(np.log(rates), var_order=2, trend=trend, rank=rank, stationary=())


def by_test(country: str, sex: str) -> Analysis:
    """With all years and every default."""
    return analyze(population(country, sex).select(causes=CAUSES))


def describe(result: CommonTrends) -> str:
    """Each population's model and share, then the rank tests across them."""
    lines = [
        f"{name:14} VAR({each.var_order}), {PAPER_TRENDS[each.trend]}, rank {each.rank} "
        f"(trace test {each.rank_tests.rank()}), first component {result.variance_shares[name]:.0%}"
        for name, each in result.populations.items()
    ]
    second = result.analysis
    lines.append(repr(second))
    for order in (1, 2):
        for trend in ("constant", "trend"):
            tests = johansen(second.series, order, trend)
            check = johansen(second.series, order, trend, bootstrap=999, seed=1)
            lines += [
                f"VAR({order}), {PAPER_TRENDS[trend]}: rank {tests.rank()} by trace, "
                f"{tests.rank(test='max-eigenvalue')} by maximum eigenvalue, {check.rank()} by "
                "bootstrap trace",
                f"  trace from r = 0           {tests.trace.round(2).tolist()}",
                f"  max eigenvalue from r = 0  {tests.max_eigenvalue.round(2).tolist()}",
            ]
    return "\n".join(lines)


def main() -> None:
    for setting in (as_in_the_paper, by_test):
        for sex in SEXES:
            result = common_trends({country: setting(country, sex) for country in LONG_SERIES})
            print(f"\n{sex}, {setting.__name__.replace('_', ' ')}\n{describe(result)}")


if __name__ == "__main__":
    main()
