"""`bayesmort backtest`: compare models on held-out years, from several origins."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayesmort import studies
from bayesmort.cli import sampler
from bayesmort.cli.flags import Seed, count_option, option, with_groups
from bayesmort.cli.options import DataOptions
from bayesmort.cli.populations import IcdChangesOf, read_populations
from bayesmort.cli.results import conclude, destination
from bayesmort.errors import SpecificationError
from bayesmort.studies.typed import parse_years

if TYPE_CHECKING:
    from bayesmort.fitting.base import Model

_MODELS = "vecm,johansen,arima,no-change"


@with_groups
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
        str | None,
        option(
            "A,B",
            "Names or study files, as in `run`. The first is compared with the others.",
            show_default=f"{_MODELS}; lee-carter with --ladder or --outside",
        ),
    ] = None,
    ladder: Annotated[
        bool,
        typer.Option(
            "--ladder",
            help="Go from one Bayesian model's classical twin up to it, one change at a time, and "
            "show what each gains or loses.",
        ),
    ] = False,
    outside: Annotated[
        list[Path] | None,
        option(
            "FILE", "Someone else's forecast, to score beside the models. Repeat it for several."
        ),
    ] = None,
    origins: Annotated[
        str | None,
        option(
            "YEARS",
            "The last year that each fit sees: 1995,2000 or 1995-2005.",
            show_default="up to three, five years apart",
        ),
    ] = None,
    horizon: Annotated[int, count_option("Years to score after each origin.", 1)] = 10,
    icd_changes_of: IcdChangesOf = None,
    standardize: Annotated[
        bool, typer.Option("--standardize", help="Score age models on age-standardised rates.")
    ] = False,
    paths: Annotated[int, count_option("The number of scenarios in a forecast.", 2)] = 2000,
    seed: Seed = 1,
    out: Annotated[Path, option("DIR", "The folder for results. A rerun resumes from it.")] = Path(
        "backtest"
    ),
    jobs: Annotated[
        int | None, count_option("The number of fits that run at once.", 1, "one a core")
    ] = None,
    scheduler: Annotated[
        str | None, option("ADDRESS", "Fit on this Dask scheduler's workers.")
    ] = None,
    draws: sampler.Draws = None,
    tune: sampler.Tune = None,
    chains: sampler.Chains = None,
    target_accept: sampler.TargetAccept = None,
) -> None:
    """Compare models on held-out years, from several origins and on several populations.

    Writes tidy scores and report.html, and keeps each fit as it finishes.
    """
    labelled = _models(
        ("lee-carter" if ladder or outside else _MODELS) if models is None else models
    )
    if ladder:
        from bayesmort.evaluation.ladder import ladder as ladder_of

        if len(labelled) != 1:
            raise SpecificationError("A ladder leads to one model. Name it, as in --models vecm.")
        labelled = ladder_of(*labelled.values())
    tables = {path.stem: path for path in outside or ()}
    if len(tables) < len(outside or ()):
        raise SpecificationError("Two files of --outside have one name. Rename one.")
    years = None if origins is None else parse_years("--origins", origins)
    outcome = studies.backtest(
        labelled,
        read_populations(files or [], icd_changes_of, options.read_each),
        out=destination(context, out, [*(files or []), *options.files, *tables.values()]),
        origins=years,
        horizon=horizon,
        paths=paths,
        seed=seed,
        ladder=ladder,
        outside=options.layouts.on(tables),
        standardize=standardize,
        sampling={"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept},
        jobs=jobs,
        scheduler=scheduler,
        progress=True,
    )
    conclude(outcome)


def _models(text: str) -> "dict[str, Model]":
    """A study file gives its model alone, under the file's name."""
    from bayesmort.studies.study import read_study

    labelled = {}
    for source in filter(None, map(str.strip, text.split(","))):
        if (label := Path(source).stem) in labelled:
            raise SpecificationError(f"--models has {label} twice. Drop or rename one.")
        labelled[label] = read_study(source).model
    return labelled
