"""The study `cointegration`: the papers' tests with the Bayesian answer, and common trends."""

from collections.abc import Mapping
from typing import Any

from bayesmort._checks import one_of
from bayesmort._files import PathLike
from bayesmort._random import resolve_seed
from bayesmort._spreadsheet import write_csv
from bayesmort.data.populations import labelled_populations
from bayesmort.errors import DataError
from bayesmort.evaluation.fitting import checked_sampling
from bayesmort.report.cointegration.examine import examine
from bayesmort.report.cointegration.exports import tidy_tests, tidy_trends
from bayesmort.report.cointegration.report import as_text, write_report
from bayesmort.studies.noted import noted_warnings
from bayesmort.studies.outcome import Destination, Outcome

FILES = ("tests.csv", "trends.csv", "report.html")
_CHOICES = ("var_order", "trend", "rank", "stationary", "icd")


def cointegration(
    data: Any,
    *,
    out: PathLike | Destination,
    level: float = 0.05,
    bootstrap: int = 0,
    bayes: bool = True,
    seed: int = 1,
    sampling: Mapping[str, Any] | None = None,
    progress: bool = False,
    **choices: Any,
) -> Outcome:
    """Test for unit roots, cointegration and shared trends, and write them to the folder `out`.

    Args:
        data: One population or table, a list of them, or a mapping from label to one.
        bayes: Whether to set the Bayesian VECM beside the tests, fitted with `sampling`.
        choices: `var_order`, `trend`, `rank`, `stationary` and `icd`, for every population. They,
            `level` and `bootstrap` are those of `bayesmort.cointegration.analyze`.
    """
    for name in choices:
        one_of("option", name, _CHOICES)
    where, seed = Destination.of(out), resolve_seed(seed)
    output = where.claim("cointegration", FILES)
    if not (populations := labelled_populations(data)):
        raise DataError("Give at least one population to analyse.")
    with noted_warnings() as noted:
        results = examine(
            populations,
            choices={"icd": "ratios", **choices},
            level=level,
            bootstrap=bootstrap,
            seed=seed,
            sampling=checked_sampling(sampling) if bayes else None,
            progress=progress,
        )
    tables = {"tests": tidy_tests(results), "trends": tidy_trends(results)}
    with output.staged() as folder:
        for name, table in tables.items():
            write_csv(table, folder / f"{name}.csv", float_format="%.10g")
        said = [*where.warnings, *noted]
        write_report(folder / "report.html", results, said, arguments=where.arguments, seed=seed)
    return Outcome(f"{as_text(results)}\n\n{output}", tables, output.files, results.converged)
