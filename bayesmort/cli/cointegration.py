"""`bayesmort cointegration`: the papers' tests with the Bayesian answer, and common trends."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from bayesmort import studies
from bayesmort.cli import sampler
from bayesmort.cli.flags import Folder, Seed, count_option, option, with_groups
from bayesmort.cli.options import DataOptions
from bayesmort.cli.populations import IcdChangesOf, read_populations
from bayesmort.cli.results import conclude, destination
from bayesmort.studies.noted import noted_warnings
from bayesmort.studies.typed import parse_list

_PANEL = "Choices in each population"
_choice = partial(option, panel=_PANEL, show_default="by test")


@with_groups
def cointegration(
    context: typer.Context,
    options: DataOptions,
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="FILE...",
            help="Deaths by year, age and cause, or a table with a year column and one for each "
            "series. Each --country, and each of --sex female,male, is a population of its own.",
            show_default="published UK indices",
        ),
    ] = None,
    icd_changes_of: IcdChangesOf = None,
    var_order: Annotated[
        int | None,
        count_option(
            "The number of lags in the autoregression of the levels.", 1, "by criteria", _PANEL
        ),
    ] = None,
    trend: Annotated[
        str | None,
        _choice(
            "CASE", "none, restricted-constant, constant (NT), restricted-trend (TC) or trend (QT)."
        ),
    ] = None,
    rank: Annotated[
        int | None, count_option("The number of long-run relations.", 0, "by test", _PANEL)
    ] = None,
    stationary: Annotated[
        str | None, _choice("A,B", "Series to leave out of the relations, or none.")
    ] = None,
    icd: Annotated[
        str,
        _choice("METHOD", "How to treat ICD changes: ratios, dummies or none.", show_default=True),
    ] = "ratios",
    level: Annotated[float, option("SIZE", "The significance level of every test.")] = 0.05,
    bootstrap: Annotated[
        int, count_option("Decide ranks by this many bootstrap samples, such as 999.", 0, False)
    ] = 0,
    bayes: Annotated[bool, typer.Option(help="Set the Bayesian VECM beside the tests.")] = True,
    seed: Seed = 1,
    out: Folder = Path("cointegration"),
    draws: sampler.Draws = None,
    tune: sampler.Tune = None,
    chains: sampler.Chains = None,
    target_accept: sampler.TargetAccept = None,
) -> None:
    """Test for unit roots and cointegration, and for trends that populations share.

    Prints the papers' tables, and writes tests.csv, trends.csv and report.html.
    """
    from bayesmort.cli.series_files import read_sources
    from bayesmort.cointegration.restrictions import PAPER_TRENDS

    cases: dict[str, str] = {short: case for case, short in PAPER_TRENDS.items()}
    with noted_warnings() as noted:
        found = read_populations(files or [], icd_changes_of, partial(read_sources, options))
    outcome = studies.cointegration(
        found,
        out=destination(context, out, [*(files or []), *options.files], noted),
        level=level,
        bootstrap=bootstrap,
        bayes=bayes,
        seed=seed,
        sampling={"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept},
        var_order=var_order,
        trend=cases.get((trend or "").upper(), trend),
        rank=rank,
        stationary=_stationary(stationary),
        icd=icd,
        progress=True,
    )
    conclude(outcome)


def _stationary(text: str | None) -> str | list[str]:
    if text is None or text == "auto":
        return "auto"
    return [] if text == "none" else parse_list(text)
