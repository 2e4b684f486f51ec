"""`bayesmort tables`: best-estimate and percentile tables of q and of its improvement."""

from pathlib import Path
from typing import Annotated

import typer

from bayesmort import studies
from bayesmort.cli import base_table, basis
from bayesmort.cli.flags import Folder, Seed, option, with_groups
from bayesmort.cli.layouts import LayoutFiles, Layouts
from bayesmort.cli.results import conclude, destination
from bayesmort.errors import SpecificationError
from bayesmort.studies.typed import parse_list


@with_groups
def tables(
    context: typer.Context,
    table: base_table.TableOptions,
    fit_file: basis.FitFile,
    out: Folder = Path("tables"),
    horizon: Annotated[int, option("N", "The number of years to forecast.", min=2, max=150)] = 60,
    percentiles: Annotated[
        str, option("LIST", "The percentiles of q to write, beside its mean.")
    ] = "0.5,5,50,95,99.5",
    draws: basis.Draws = 4000,
    seed: Seed = 1,
    population: basis.Population = None,
    closing: basis.Closing = "kannisto",
    covariates: basis.FutureCovariates = None,
    long_term_rate: basis.LongTermRate = None,
    long_term_years: basis.LongTermYears = None,
    taper: basis.LongTermTaper = None,
    layout: LayoutFiles = None,
) -> None:
    """Write tables of q and of improvements by single age and year, as a workbook and as CSV."""
    try:
        levels = [float(text.rstrip("%")) for text in parse_list(percentiles)]
    except ValueError:
        message = f"--percentiles are such as 5,50,95, not {percentiles!r}."
        raise SpecificationError(message) from None
    fits, layouts = basis.load_fits([fit_file], population), Layouts(layout)
    outcome = studies.tables(
        fits,
        out=destination(context, out, [fit_file]),
        horizon=horizon,
        percentiles=levels,
        draws=draws,
        seed=seed,
        closing=closing,
        covariates=layouts.on(covariates),
        long_term_rate=basis.long_term_view(long_term_rate, long_term_years, taper),
        base=table.base(fits, layouts, main=True),
    )
    conclude(outcome)
