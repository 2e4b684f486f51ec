"""Carrying out a study: its fits, its forecast and its held-out test."""

import sys
import warnings
from typing import Any

import pandas as pd

from bayesmort.cli.noted import noted_warnings
from bayesmort.cli.study import Study
from bayesmort.data.mortality import MortalityData
from bayesmort.data.populations import Populations
from bayesmort.errors import BayesmortWarning, ConvergenceWarning, DataError, FitError
from bayesmort.evaluation.backtest import backtest
from bayesmort.evaluation.fitting import fit_model
from bayesmort.evaluation.results import Backtest
from bayesmort.report.joint import JointResults, Outlook, shared_standard
from bayesmort.report.run.results import Results
from bayesmort.scenarios.forecast import Forecast

_USUAL_HOLDOUT = 10


def conduct(study: Study, data: MortalityData) -> Results:
    """Everything that a run reports.

    All years are fitted first, so that a fault in the data is named before any wait for the test.
    """
    origin = _origin(study, data)
    with noted_warnings() as noted:
        fit = fit_model(study.model, data, seed=study.seed, progress=True, sampling=study.sampling)
        forecast = fit.forecast(study.horizon, draws=study.paths, seed=study.seed)
    held_out = None if origin is None else _test(study, data, origin)
    ranks = _sensitivity(fit, study)
    return Results(fit, forecast, study.baselines, held_out, ranks, noted, study.published)


def conduct_jointly(study: Study, data: Populations) -> tuple[JointResults, pd.DataFrame]:
    """The same for several populations, with the summary of all their forecasts."""
    origin, outlooks, tables = _origin(study, data), {}, []
    with noted_warnings() as noted:
        fit = fit_model(study.model, data, seed=study.seed, progress=True, sampling=study.sampling)
        for label, own in fit.items():
            forecast = own.forecast(study.horizon, draws=study.paths, seed=study.seed)
            outlooks[label] = Outlook.of(forecast, shared_standard(fit))
            tables.append(forecast_table(forecast, label))
    held_out = None if origin is None else _test(study, data, origin)
    return JointResults(fit, outlooks, study.baselines, held_out, noted), pd.concat(tables)


def forecast_table(forecast: Forecast, label: str) -> pd.DataFrame:
    """The summary of a forecast, after a column with its population."""
    table = forecast.summary()
    table.insert(0, "population", label)
    return table


def _origin(study: Study, data: MortalityData | Populations) -> int | None:
    """The last year before the holdout, or None if there is no holdout."""
    years = data.years
    holdout = min(_USUAL_HOLDOUT, years.size // 4) if study.holdout is None else study.holdout
    if holdout and holdout > years.size - 2:
        raise DataError(
            f"Too few years: holding out {holdout} leaves too few to fit, as the data have "
            f"{years.size} ({years[0]}-{years[-1]}). Lower --holdout, or set it to 0 for no test."
        )
    return int(years[-1]) - holdout if holdout else None


def _test(study: Study, data: MortalityData | Populations, origin: int) -> Backtest:
    """Score the model and its baselines. A baseline may fail, with a warning, but not the model."""
    with warnings.catch_warnings(record=True) as caught:
        try:
            test = backtest(
                {study.model.name: study.model, **study.baselines},
                data,
                origins=origin,
                horizon=int(data.years[-1]) - origin,
                draws=study.paths,
                seed=study.seed,
                sampling=study.sampling,
                jobs=1,
                progress=True,
            )
            own = test.fits.iloc[0]
            if own["status"] == "failed":
                raise FitError(own["message"])
        except FitError as error:
            raise FitError(
                f"The test on the years after {origin} failed. Lower --holdout, or set it to 0 "
                f"for no test. {error}"
            ) from error
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)
    return test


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
