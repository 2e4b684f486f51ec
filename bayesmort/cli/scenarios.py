"""`bayesmort scenarios`: write simulated paths of future death rates to a file."""

from pathlib import Path
from typing import Annotated

import typer

from bayesmort import studies
from bayesmort.cli import basis
from bayesmort.cli.flags import Seed, option
from bayesmort.cli.layouts import LayoutFiles, Layouts
from bayesmort.cli.parsing import parse_given, parse_pandemics, parse_shock
from bayesmort.cli.results import conclude, destination


def scenarios(
    context: typer.Context,
    fit_file: basis.FitFile,
    out: Annotated[Path, option("FILE", "Ends in .parquet, .nc or .csv.")] = Path(
        "scenarios.parquet"
    ),
    horizon: Annotated[int, option("N", "Years to simulate.", min=1, max=500)] = 50,
    draws: basis.Draws = 10_000,
    seed: Seed = 1,
    single_ages: Annotated[
        bool, option("", "Ungroup the ages, and close the table at 120.", "--single-ages")
    ] = False,
    closing: basis.Closing = "kannisto",
    total: Annotated[bool, option("", "Add up the causes, after any shock.", "--total")] = False,
    chunk_size: Annotated[
        int | None,
        option(
            "N",
            "The scenarios that are held in memory at once. This changes no result.",
            min=1,
            show_default="80 MB",
        ),
    ] = None,
    population: basis.Population = None,
    pandemics: basis.FuturePandemics = None,
    given: basis.GivenLevels = None,
    covariates: basis.FutureCovariates = None,
    long_term_rate: basis.LongTermRate = None,
    long_term_years: basis.LongTermYears = None,
    taper: basis.LongTermTaper = None,
    shock: Annotated[
        list[str] | None,
        option(
            "CAUSE=FACTOR",
            "Multiply the mortality from a cause: cancer=0.5 halves it. Repeat it for more.",
            panel="Shocks",
        ),
    ] = None,
    shock_method: basis.ShockMethod = None,
    shock_ages: basis.ShockAges = None,
    shock_start: basis.ShockStart = None,
    phase_in: basis.PhaseIn = None,
    layout: LayoutFiles = None,
) -> None:
    """Write scenarios of future death rates, by year, age and cause, to one file.

    A joint fit gives a file for each population, and draw i is one future in all of them.
    """
    outcome = studies.scenarios(
        shock=parse_shock(",".join(shock)) if shock else None,
        shock_options=basis.shock_options(shock, shock_method, shock_ages, shock_start, phase_in),
        pandemics=parse_pandemics(pandemics),
        given=parse_given(given),
        fit=basis.load_fits([fit_file], population),
        out=destination(context, out, [fit_file]),
        horizon=horizon,
        draws=draws,
        seed=seed,
        total=total,
        single_ages=single_ages,
        closing=closing,
        covariates=Layouts(layout).on(covariates, main=True),
        long_term_rate=basis.long_term_view(long_term_rate, long_term_years, taper),
        chunk_size=chunk_size,
        progress=True,
    )
    conclude(outcome)
