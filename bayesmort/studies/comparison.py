"""The study `backtest`: compare models on held-out years, from several origins."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from bayesmort._checks import whole_number
from bayesmort._files import PathLike
from bayesmort._random import resolve_seed
from bayesmort._spreadsheet import write_csv
from bayesmort.data.populations import labelled_populations
from bayesmort.errors import DataError
from bayesmort.evaluation import backtest as evaluation
from bayesmort.fitting.base import Model
from bayesmort.report.backtest import as_text, tidy_tables, write_report
from bayesmort.studies.folder import check_writable
from bayesmort.studies.outcome import Destination, Outcome

FILES = (
    *("scores.csv", "scores_by_cause.csv", "scores_by_age.csv", "cells.csv"),
    *("comparisons.csv", "ladder.csv", "outside.csv", "pit.csv", "fits.csv", "report.html"),
)
#: Default origins leave at least this many years to fit.
_FITTED_YEARS = 20


def backtest(
    models: Mapping[str, Model] | Sequence[Model],
    data: Any,
    *,
    out: PathLike | Destination,
    origins: Iterable[int] | int | None = None,
    horizon: int = 10,
    paths: int = 2000,
    seed: int = 1,
    ladder: bool = False,
    **options: Any,
) -> Outcome:
    """Compare the first of `models` with the others, and write tidy scores and report.html.

    The folder `out` keeps each fit as it finishes, and a later call resumes from it.

    Args:
        origins: The last year that each fit sees. By default up to three, five years apart.
        paths: Simulated paths in a forecast.
        ladder: Whether `models` are the steps of `bayesmort.ladder`. Each is then compared with the
            one before it.
        options: `standardize`, `outside`, `sampling`, `jobs`, `scheduler` and `progress`. They,
            `models` and `data` are those of `bayesmort.backtest`.
    """
    labelled = evaluation.labelled_models(models)
    where, seed = Destination.of(out), resolve_seed(seed)
    output = where.claim("backtest", FILES, outdated=FILES)
    check_writable(where.path / "fits")
    test = evaluation.backtest(
        labelled,
        data,
        origins=_default_origins(data, horizon) if origins is None else origins,
        horizon=horizon,
        draws=paths,
        seed=seed,
        out=where.path / "fits",
        **options,
    )
    tables = tidy_tables(test, ladder)
    with output.staged() as folder:
        for name, table in tables.items():
            write_csv(table, folder / f"{name}.csv")
        write_report(
            folder / "report.html",
            test,
            labelled,
            arguments=where.arguments,
            seed=seed,
            ladder=ladder,
        )
    wrote = f"Wrote scores.csv, the other tables and report.html to {where.path}"
    files = [where.path / name for name in (*(f"{x}.csv" for x in tables), "report.html")]
    return Outcome(
        f"{as_text(test, ladder)}\n\n{wrote}", tables, files, bool(test.fits["converged"].all())
    )


def _default_origins(data: Any, horizon: int) -> list[int]:
    spans = [each.years for each in labelled_populations(data).values()]
    first = max((int(years[0]) for years in spans), default=0)
    last = min((int(years[-1]) for years in spans), default=0)
    origins = range(last - whole_number("horizon", horizon, 1), first + _FITTED_YEARS - 2, -5)[:3]
    if not origins:
        raise DataError(
            f"The years that all the data share are too few to fit {_FITTED_YEARS} and score "
            f"{horizon} more. Give --origins, or lower --horizon."
        )
    return sorted(origins)
