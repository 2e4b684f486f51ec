"""Carrying out a study: its fits, its forecast and its files."""

import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pandas as pd

from bayesmort._spreadsheet import write_csv
from bayesmort.cli.folder import Output
from bayesmort.cli.noted import noted_warnings
from bayesmort.cli.study import Study
from bayesmort.data.mortality import MortalityData
from bayesmort.data.populations import Populations
from bayesmort.errors import BayesmortWarning, ConvergenceWarning
from bayesmort.evaluation.fitting import fit_model
from bayesmort.evaluation.results import Backtest
from bayesmort.forecasting.forecast import Forecast
from bayesmort.report import joint
from bayesmort.report.joint import JointResults, Outlook, shared_standard
from bayesmort.report.run import report
from bayesmort.report.run.results import Results
from bayesmort.report.scores import calm_score_table, score_table
from bayesmort.report.words import bullet

Test = Callable[[], Backtest | None]


def carry_out(
    study: Study,
    data: MortalityData | Populations,
    label: str,
    test: Test,
    output: Output,
    arguments: Sequence[str],
) -> bool:
    """Fit, forecast, write the `output` and print the findings. Says if the fits converged."""
    results: Results | JointResults
    if isinstance(data, Populations):
        results, summary = _conduct_jointly(study, data, test)
        write_report = partial(joint.write_report, results=results)
    else:
        results = conduct(study, data, test)
        summary = _forecast_table(results.forecast, label)
        write_report = partial(report.write_report, results=results)
    print("Writing the report", file=sys.stderr)
    with output.staged() as folder:
        results.fit.save(folder / "fit.nc")
        write_csv(summary, folder / "forecast.csv")
        findings = write_report(
            folder / "report.html",
            title=study.title,
            arguments=arguments,
            seed=study.seed,
            inputs={study.path.name: study.text} if study.path else {},
        )
        if results.held_out is not None:
            write_csv(results.held_out.scores, folder / "scores.csv")
    print(f"{results.fit.data.label}: {study.model.name}\n")
    for finding in findings:
        print(bullet(finding))
    if results.held_out is not None:
        print(f"\n{score_table(results.held_out, brief=True).as_text()}")
        if calm := calm_score_table(results.held_out, brief=True):
            print(f"\n{calm.caption}\n{calm.as_text()}")
    print(f"\nWrote {', '.join(output.names)} to {output.folder}")
    return results.converged


def conduct(study: Study, data: MortalityData, test: Test) -> Results:
    """Everything that a run reports. A fault in the data is named before any wait for `test`."""
    with noted_warnings() as noted:
        fit = fit_model(study.model, data, seed=study.seed, progress=True, sampling=study.sampling)
        forecast = fit.forecast(study.horizon, draws=study.paths, seed=study.seed)
    ranks = _sensitivity(fit, study)
    return Results(fit, forecast, study.baselines, test, ranks, noted, study.published)


def _conduct_jointly(
    study: Study, data: Populations, test: Test
) -> tuple[JointResults, pd.DataFrame]:
    """The same for several populations, with the summary of all their forecasts."""
    outlooks, tables = {}, []
    with noted_warnings() as noted:
        fit = fit_model(study.model, data, seed=study.seed, progress=True, sampling=study.sampling)
        for label, own in fit.items():
            forecast = own.forecast(study.horizon, draws=study.paths, seed=study.seed)
            outlooks[label] = Outlook.of(forecast, shared_standard(fit))
            tables.append(_forecast_table(forecast, label))
    return JointResults(fit, outlooks, study.baselines, test(), noted), pd.concat(tables)


def _forecast_table(forecast: Forecast, label: str) -> pd.DataFrame:
    """The summary of a forecast, after a column with its population."""
    table = forecast.summary()
    table.insert(0, "population", label)
    return table


def _sensitivity(fit: Any, study: Study) -> pd.DataFrame | None:
    """Rank probabilities under other priors, for the VECM alone, whose refits are quick."""
    if fit.model.name != "vecm" or not fit.converged or (fit.rank_probabilities > 0).sum() < 2:
        return None
    print(
        "Refitting under two other priors, to see how far the rank rests on them", file=sys.stderr
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error", ConvergenceWarning)
        try:
            return fit.rank_sensitivity(progress=True, **study.sampling)
        except ConvergenceWarning as doubt:
            message = f"The report leaves out the rank under other priors. {doubt}"
    warnings.warn(message, BayesmortWarning, stacklevel=1)
    return None
