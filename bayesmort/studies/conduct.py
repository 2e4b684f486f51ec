"""Carrying out a study: its fits, its forecast and its files."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pandas as pd

from bayesmort._spreadsheet import write_csv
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
from bayesmort.studies.folder import Output
from bayesmort.studies.noted import noted_warnings
from bayesmort.studies.outcome import Outcome
from bayesmort.studies.study import Study

Test = Callable[[], Backtest | None]


def carry_out(
    study: Study,
    data: MortalityData | Populations,
    test: Test,
    output: Output,
    arguments: Sequence[str],
) -> Outcome:
    """Fit, forecast, and write the `output`."""
    results: Results | JointResults
    if isinstance(data, Populations):
        results, forecast = _conduct_jointly(study, data, test)
        write_report = partial(joint.write_report, results=results)
    else:
        results = conduct(study, data, test)
        forecast = _forecast_table(results.forecast, data.label)
        write_report = partial(report.write_report, results=results)
    study.say("Writing the report")
    tables = {"forecast": forecast}
    with output.staged() as folder:
        results.fit.save(folder / "fit.nc")
        write_csv(forecast, folder / "forecast.csv")
        findings = write_report(
            folder / "report.html",
            title=study.title,
            arguments=arguments,
            seed=study.seed,
            inputs={study.path.name: study.text} if study.path else {},
        )
        if results.held_out is not None:
            tables["scores"] = results.held_out.scores
            write_csv(tables["scores"], folder / "scores.csv")
    lines = [f"{results.fit.data.label}: {study.model.name}\n", *map(bullet, findings)]
    if results.held_out is not None:
        lines.append(f"\n{score_table(results.held_out, brief=True).as_text()}")
        if calm := calm_score_table(results.held_out, brief=True):
            lines.append(f"\n{calm.caption}\n{calm.as_text()}")
    return Outcome("\n".join([*lines, f"\n{output}"]), tables, output.files, results.converged)


def _fit(study: Study, data: MortalityData | Populations) -> Any:
    return fit_model(
        study.model, data, seed=study.seed, progress=study.progress, sampling=study.sampling
    )


def conduct(study: Study, data: MortalityData, test: Test) -> Results:
    """Everything that a run reports. A fault in the data is named before any wait for `test`."""
    with noted_warnings() as noted:
        fit = _fit(study, data)._with_view(study.long_term_rate)
        forecast = fit.forecast(study.horizon, draws=study.paths, seed=study.seed)
    ranks = _sensitivity(fit, study)
    return Results(fit, forecast, study.baselines, test, ranks, noted, study.published)


def _conduct_jointly(
    study: Study, data: Populations, test: Test
) -> tuple[JointResults, pd.DataFrame]:
    """The same for several populations, with the summary of all their forecasts."""
    outlooks, tables = {}, []
    with noted_warnings() as noted:
        fit = _fit(study, data)
        for label, own in fit.items():
            viewed = own._with_view(study.long_term_rate)
            forecast = viewed.forecast(study.horizon, draws=study.paths, seed=study.seed)
            outlooks[label] = Outlook.of(forecast, shared_standard(fit))
            tables.append(_forecast_table(forecast, label))
    results = JointResults(fit, outlooks, study.baselines, test(), noted, study.long_term_rate)
    return results, pd.concat(tables)


def _forecast_table(forecast: Forecast, label: str) -> pd.DataFrame:
    """The summary of a forecast, after a column with its population."""
    table = forecast.summary()
    table.insert(0, "population", label)
    return table


def _sensitivity(fit: Any, study: Study) -> pd.DataFrame | None:
    """Rank probabilities under other priors, for the VECM alone, whose refits are quick."""
    if fit.model.name != "vecm" or not fit.converged or (fit.rank_probabilities > 0).sum() < 2:
        return None
    study.say("Refitting under two other priors, to see how far the rank rests on them")
    with warnings.catch_warnings():
        warnings.simplefilter("error", ConvergenceWarning)
        try:
            return fit.rank_sensitivity(progress=study.progress, **study.sampling)
        except ConvergenceWarning as doubt:
            message = f"The report leaves out the rank under other priors. {doubt}"
    warnings.warn(message, BayesmortWarning, stacklevel=1)
    return None
