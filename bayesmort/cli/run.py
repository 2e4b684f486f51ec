"""`bayesmort run`: test a model on the last years, fit it to all of them, and forecast."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from bayesmort import studies
from bayesmort.cli import basis
from bayesmort.cli.flags import Folder, count_option, option, with_groups
from bayesmort.cli.options import DataOptions
from bayesmort.cli.parsing import parse_passing_shocks
from bayesmort.cli.populations import IcdChangesOf, read_populations
from bayesmort.cli.results import conclude, destination
from bayesmort.cli.sampler import Chains, Draws, TargetAccept, Tune
from bayesmort.errors import SpecificationError

_SHOCKS = "Passing shocks"


@with_groups
def run(
    context: typer.Context,
    options: DataOptions,
    file: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="FILE...",
            help="Deaths by year, age and cause. Several files, countries, or --sex female,male "
            "are fitted together.",
            show_default="a simulated population",
        ),
    ] = None,
    model: Annotated[
        str | None,
        option(
            "NAME|TOML",
            "vecm, lee-carter, heligman-pollard, cause-logit, cbd, ensemble or joint; a "
            "baseline: johansen, arima, no-change, lee-carter-ml, heligman-pollard-ls, "
            "cause-logit-ml, cbd-ml, apc, renshaw-haberman, m7, plat or li-lee; "
            "one from --define; or a study file.",
            show_default="lee-carter, or joint for several populations",
        ),
    ] = None,
    cohort: Annotated[
        bool, typer.Option("--cohort", help="Add a cohort effect to lee-carter, cbd or joint.")
    ] = False,
    icd_changes_of: IcdChangesOf = None,
    horizon: Annotated[
        int | None, count_option("The number of years to forecast.", 1, "30")
    ] = None,
    holdout: Annotated[
        int | None,
        count_option(
            "How many last years to hold back, to test the model on. 0 means no test.",
            0,
            "10, or a quarter if fewer",
        ),
    ] = None,
    paths: Annotated[
        int | None, count_option("The number of scenarios in a forecast.", 2, "2000")
    ] = None,
    seed: Annotated[
        int | None, count_option("The same seed gives the same results.", 0, "1")
    ] = None,
    out: Folder = Path("out"),
    shock_years: Annotated[
        str | None,
        option(
            "YEARS",
            "Years besides 2020-2022 whose excess deaths fade and are no part of the trend. Or "
            "none, to treat no year so.",
            panel=_SHOCKS,
        ),
    ] = None,
    fading: Annotated[
        str | None,
        option(
            "SHARE",
            "The share of a shock's excess that goes each year.",
            panel=_SHOCKS,
            show_default="estimated",
        ),
    ] = None,
    lasting_share: Annotated[
        str | None,
        option(
            "SHARE",
            "The share of a shock's excess that never goes.",
            panel=_SHOCKS,
            show_default="0",
        ),
    ] = None,
    covariates: Annotated[
        Path | None,
        option(
            "FILE",
            "A table by year, past and future, of series that move mortality, such as smoking.",
        ),
    ] = None,
    long_term_rate: basis.LongTermRate = None,
    long_term_years: basis.LongTermYears = None,
    taper: basis.LongTermTaper = None,
    draws: Draws = None,
    tune: Tune = None,
    chains: Chains = None,
    target_accept: TargetAccept = None,
    cores: Annotated[
        int | None, count_option("The number of chains that run at once.", 1, "all", "Sampler")
    ] = None,
) -> None:
    """Test a model against its baselines on the last years, fit all years, and forecast.

    Writes fit.nc, forecast.csv, scores.csv and report.html.
    """
    from bayesmort.fitting.joint import JointModel
    from bayesmort.readers.yearly import read_covariates
    from bayesmort.studies.study import read_study

    files = file or []
    several = (
        max(len({*files}), len(options.country or ()), len((options.sex or "").split(","))) > 1
    )
    study = read_study(model or ("joint" if several else "lee-carter")).overridden(
        numbers={"horizon": horizon, "holdout": holdout, "paths": paths, "seed": seed},
        sampling={
            "draws": draws,
            "tune": tune,
            "chains": chains,
            "cores": cores,
            "target_accept": target_accept,
        },
    )
    study = study.with_shocks(parse_passing_shocks(shock_years, fading, lasting_share))
    if covariates:
        study = study.with_covariates(read_covariates(options.layouts.on(covariates)))
    study = study.with_long_term_rate(basis.long_term_view(long_term_rate, long_term_years, taper))
    study = study.with_cohorts() if cohort else study
    if several and not isinstance(study.model, JointModel):
        raise SpecificationError(
            f"The {study.model.name} model takes one population. Give one file, country and sex, "
            "or fit them together with --model joint."
        )
    found = read_populations(
        files, icd_changes_of, lambda path: options.read_each(path, study.data)
    )
    data = found if isinstance(study.model, JointModel) else next(iter(found.values()))
    where = destination(context, out, [*files, *options.files, covariates])
    # Its data options have been applied, with those of the command line.
    conclude(studies.run(replace(study, data={}), data, out=where, progress=True))
