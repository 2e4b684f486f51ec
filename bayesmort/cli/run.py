"""`bayesmort run`: test a model on the last years, fit it to all of them, and forecast."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from bayesmort.cli.flags import Folder, count_option, option
from bayesmort.cli.folder import check_folder, staged_folder
from bayesmort.cli.options import DataOptions, with_data_options
from bayesmort.cli.parsing import parse_passing_shocks
from bayesmort.cli.sampler import NOT_CONVERGED, Chains, Draws, TargetAccept, Tune

FILES = ("fit.nc", "forecast.csv", "scores.csv", "report.html")
_SHOCKS = "Passing shocks"


@with_data_options
def run(
    context: typer.Context,
    options: DataOptions,
    file: Annotated[
        Path | None,
        typer.Argument(
            help="Deaths by year, age and cause.", show_default="a simulated population"
        ),
    ] = None,
    model: Annotated[
        str,
        typer.Option(
            metavar="NAME|TOML",
            help="vecm, lee-carter, heligman-pollard, cause-logit or ensemble; a baseline: "
            "johansen, arima, no-change, lee-carter-ml, heligman-pollard-ls or cause-logit-ml; "
            "one from --define; or a study file.",
        ),
    ] = "lee-carter",
    horizon: Annotated[int | None, count_option("Years to forecast.", 1, "30")] = None,
    holdout: Annotated[
        int | None,
        count_option("Last years to test on; 0 for no test.", 0, "10, or a quarter if fewer"),
    ] = None,
    paths: Annotated[int | None, count_option("Simulated paths in a forecast.", 2, "2000")] = None,
    seed: Annotated[
        int | None, count_option("The same seed gives the same results.", 0, "1")
    ] = None,
    out: Folder = Path("out"),
    shock_years: Annotated[
        str | None,
        option("YEARS", "Shock years besides 2020-2022, or none for no shocks.", panel=_SHOCKS),
    ] = None,
    fading: Annotated[
        str | None,
        option("SHARE", "Of the excess, each year.", panel=_SHOCKS, show_default="estimated"),
    ] = None,
    lasting_share: Annotated[
        str | None, option("SHARE", "Of the excess, for good.", panel=_SHOCKS, show_default="0")
    ] = None,
    draws: Draws = None,
    tune: Tune = None,
    chains: Chains = None,
    target_accept: TargetAccept = None,
    cores: Annotated[
        int | None, count_option("Chains that run at once.", 1, "all", "Sampler")
    ] = None,
) -> None:
    """Test a model against its baselines on the last years, fit all years, and forecast.

    Writes fit.nc, forecast.csv, scores.csv and report.html.
    """
    from bayesmort._spreadsheet import write_csv
    from bayesmort.cli.conduct import conduct
    from bayesmort.cli.study import read_study
    from bayesmort.report.run.report import write_report
    from bayesmort.report.scores import calm_score_table, score_table
    from bayesmort.report.words import bullet

    study = read_study(model).overridden(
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
    check_folder(out, FILES, [file, options.exposure, study.path])
    data = options.read(file, study.data)
    results = conduct(study, data)
    print("Writing the report", file=sys.stderr)
    with staged_folder(out, FILES) as folder:
        results.fit.save(folder / "fit.nc")
        tables = {"forecast.csv": results.forecast.summary()}
        tables["forecast.csv"].insert(0, "population", data.label)
        if results.held_out is not None:
            tables["scores.csv"] = results.held_out.scores
        for name, table in tables.items():
            write_csv(table, folder / name)
        findings = write_report(
            folder / "report.html",
            results,
            title=study.title,
            arguments=context.obj,
            seed=study.seed,
            inputs={study.path.name: study.text} if study.path else {},
        )
        written = [name for name in FILES if (folder / name).exists()]
    print(f"{data.label}: {study.model.name}\n")
    for finding in findings:
        print(bullet(finding))
    if results.held_out is not None:
        print(f"\n{score_table(results.held_out, brief=True).as_text()}")
        if calm := calm_score_table(results.held_out, brief=True):
            print(f"\n{calm.caption}\n{calm.as_text()}")
    print(f"\nWrote {', '.join(written)} to {out}")
    if not results.converged:
        raise typer.Exit(NOT_CONVERGED)
