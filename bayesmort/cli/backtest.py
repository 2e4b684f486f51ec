"""`bayesmort backtest`: compare models on held-out years, from several origins."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayesmort.cli import sampler
from bayesmort.cli.flags import Seed, count_option
from bayesmort.cli.folder import Output, check_writable
from bayesmort.cli.options import DataOptions, with_data_options
from bayesmort.cli.parsing import parse_years
from bayesmort.cli.populations import IcdChangesOf, read_populations
from bayesmort.cli.sampler import NOT_CONVERGED
from bayesmort.errors import DataError, SpecificationError

if TYPE_CHECKING:
    from bayesmort.data.mortality import MortalityData
    from bayesmort.fitting.base import Model

FILES = (
    *("scores.csv", "scores_by_cause.csv", "scores_by_age.csv", "cells.csv"),
    *("comparisons.csv", "pit.csv", "fits.csv", "report.html"),
)
#: Default origins leave at least this many years to fit.
_FITTED_YEARS = 20


@with_data_options
def backtest(
    context: typer.Context,
    options: DataOptions,
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="FILE...",
            help="Deaths by year, age and cause. Each --country, and each of --sex female,male, "
            "is a population of its own.",
            show_default="a simulated population",
        ),
    ] = None,
    models: Annotated[
        str,
        typer.Option(
            metavar="A,B",
            help="Names or study files, as in `run`. The first is compared with the others.",
        ),
    ] = "vecm,johansen,arima,no-change",
    origins: Annotated[
        str | None,
        typer.Option(
            metavar="YEARS",
            help="The last year that each fit sees: 1995,2000 or 1995-2005.",
            show_default="up to three, five years apart",
        ),
    ] = None,
    horizon: Annotated[int, count_option("Years to score after each origin.", 1)] = 10,
    icd_changes_of: IcdChangesOf = None,
    standardize: Annotated[
        bool, typer.Option("--standardize", help="Score age models on age-standardised rates.")
    ] = False,
    paths: Annotated[int, count_option("Simulated paths in a forecast.", 2)] = 2000,
    seed: Seed = 1,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for results. A rerun resumes from it.")
    ] = Path("backtest"),
    jobs: Annotated[int | None, count_option("Fits at a time.", 1, "one a core")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Fit on this Dask scheduler's workers.")
    ] = None,
    draws: sampler.Draws = None,
    tune: sampler.Tune = None,
    chains: sampler.Chains = None,
    target_accept: sampler.TargetAccept = None,
) -> None:
    """Compare models on held-out years, from several origins and on several populations.

    Writes tidy scores and report.html, and keeps each fit as it finishes.
    """
    from bayesmort._spreadsheet import write_csv
    from bayesmort.evaluation.backtest import backtest as run_backtest
    from bayesmort.report.backtest import as_text, tidy_tables, write_report

    labelled = _models(models)
    years = None if origins is None else parse_years("--origins", origins)
    inputs = [*(files or []), *options.files]
    output = Output("backtest", out, FILES, inputs=inputs, outdated=FILES)
    check_writable(out / "fits")
    populations = read_populations(
        files or [], icd_changes_of, lambda path: options.read_each([path])
    )
    test = run_backtest(
        labelled,
        populations,
        origins=_default_origins(populations, horizon) if years is None else years,
        horizon=horizon,
        draws=paths,
        seed=seed,
        standardize=standardize,
        sampling={"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept},
        out=out / "fits",
        jobs=jobs,
        scheduler=scheduler,
        progress=True,
    )
    with output.staged() as folder:
        for name, table in tidy_tables(test).items():
            write_csv(table, folder / f"{name}.csv")
        write_report(folder / "report.html", test, labelled, arguments=context.obj, seed=seed)
    print(f"{as_text(test)}\n\nWrote scores.csv, the other tables and report.html to {out}")
    if not test.fits["converged"].all():
        raise typer.Exit(NOT_CONVERGED)


def _models(text: str) -> "dict[str, Model]":
    """A study file gives its model alone, under the file's name."""
    from bayesmort.cli.study import read_study

    labelled = {}
    for source in filter(None, map(str.strip, text.split(","))):
        if (label := Path(source).stem) in labelled:
            raise SpecificationError(f"--models has {label} twice. Drop or rename one.")
        labelled[label] = read_study(source).model
    return labelled


def _default_origins(populations: "dict[str, MortalityData]", horizon: int) -> list[int]:
    first = max(int(data.years[0]) for data in populations.values())
    last = min(int(data.years[-1]) for data in populations.values())
    origins = range(last - horizon, first + _FITTED_YEARS - 2, -5)[:3]
    if not origins:
        raise DataError(
            f"The years that all the data share are too few to fit {_FITTED_YEARS} and score "
            f"{horizon} more. Give --origins, or lower --horizon."
        )
    return sorted(origins)
