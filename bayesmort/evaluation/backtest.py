"""Rolling-origin comparison of models over populations."""

import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayesmort._checks import whole_number
from bayesmort._cores import available_cores
from bayesmort._files import PathLike, atomic_path
from bayesmort._progress import progress_bar
from bayesmort._random import resolve_seed
from bayesmort.data.breaks import year_list
from bayesmort.data.faults import allowed_for
from bayesmort.data.mortality import MortalityData
from bayesmort.data.pandemic import shock_years
from bayesmort.data.populations import Populations, labelled_populations
from bayesmort.data.series import SeriesData
from bayesmort.data.thin_ages import merged_to, without_thin_ages
from bayesmort.errors import (
    BayesmortWarning,
    ConvergenceWarning,
    DataError,
    DataWarning,
    FitError,
    SpecificationError,
)
from bayesmort.evaluation.fitting import check_model, checked_sampling, forecasts_ages, underlying
from bayesmort.evaluation.outside import asked, scored
from bayesmort.evaluation.results import Backtest
from bayesmort.evaluation.scores import Scores
from bayesmort.evaluation.trial import DIAGNOSTICS, Outcome, Trial, run_trial
from bayesmort.evaluation.workers import Finished, on_cluster, on_processes
from bayesmort.fitting.base import Model
from bayesmort.fitting.joint import JointModel


def backtest(
    models: Mapping[str, Model] | Sequence[Model] | Model,
    data: Any,
    *,
    origins: Iterable[int] | int,
    horizon: int,
    draws: int = 2000,
    seed: int | None = 0,
    standardize: bool = False,
    outside: Mapping[str, Any] | None = None,
    sampling: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Backtest:
    """Fit each model to each population up to each origin, and score the years that follow.

    A joint model is fitted to all the populations together, once for each origin.
    A fit that fails is reported in a warning and in `fits`, and the others go on. The scores
    depend on the seed, and not on where the fits ran.

    Args:
        models: Label -> model, or a list of models, which are labelled by their names.
        data: One population or table, a list of them, or a mapping from label to one.
        origins: The last year that each fit sees.
        horizon: How many years after an origin to score, where the data reach that far.
        draws: Paths in each forecast.
        standardize: Score age models on age-standardised rates, as they are in any case when
            there is a series model to compare them with.
        outside: Label -> a table or file of someone else's forecast, such as an official one. It
            and each age model are scored on what it gives; see `Backtest.against_outside`.
        sampling: Options of the Bayesian fits, such as {"draws": 500, "chains": 4}.
        out: A folder that keeps each fit as it finishes. A later run uses a fit from there if
            its model, data, seed and options are the same.
        jobs: How many fits run at a time on this machine; by default, one a core. With 1 they
            run in this process.
        scheduler: The address of a Dask scheduler, whose workers then make the fits.
    """
    labelled, populations = labelled_models(models), _populations(data)
    if told := [
        label for label, model in labelled.items() if getattr(underlying(model), "covariates", None)
    ]:
        warnings.warn(
            f"{', '.join(told)} is given its covariates' values after each origin, which no real "
            "forecast would have known. Its scores are flattered.",
            DataWarning,
            stacklevel=2,
        )
    joint = {
        label for label, model in labelled.items() if isinstance(underlying(model), JointModel)
    }
    cases = _cases(populations, year_list("origins", origins), helpers=bool(joint))
    at = {x: _on_shared_ages(populations, x, labelled) for x in sorted({c[1] for c in cases})}
    apart = [(population, at[origin][population], origin) for population, origin in cases]
    wholes = {origin: Populations.of(own) for origin, own in at.items() if joint}
    together = [(whole.label, whole, origin) for origin, whole in wholes.items()]
    standardize = standardize or not all(map(forecasts_ages, labelled.values()))
    shared: dict[str, Any] = {
        "standardize": standardize,
        "horizon": whole_number("horizon", horizon, 1),
        "draws": whole_number("draws", draws, 2),
        "seed": resolve_seed(seed),
        "sampling": checked_sampling(sampling),
        "keep": out is not None,
    }
    trials = [
        Trial(label, model, *case, **shared)
        for label, model in labelled.items()
        for case in (together if label in joint else apart)
    ]
    rows = _outside(outside, labelled, populations, list(at), horizon) if outside else None
    if rows is not None:
        trials = [replace(x, outside=rows[rows["origin"] == x.origin]) for x in trials]
    jobs = available_cores() if jobs is None else whole_number("jobs", jobs, 1)
    if scheduler is not None or min(jobs, len(trials)) > 1:
        trials = [replace(trial, sampling={"cores": 1, **trial.sampling}) for trial in trials]
    if out is not None:
        files = [Path(out) / trial.file_name for trial in trials]
        trials = [
            replace(trial, saved=file if file.is_file() else None)
            for trial, file in zip(trials, files, strict=True)
        ]
    outcomes = {}
    with closing(_run(trials, jobs, scheduler, progress)) as finished:
        for trial, outcome in finished:
            if out is not None and outcome.file is not None:
                with atomic_path(Path(out) / trial.file_name) as scratch:
                    scratch.write_bytes(outcome.file)
            outcomes[trial] = replace(outcome, file=None)
    test = _collect({trial: outcomes[trial] for trial in trials}, standardize)
    if rows is None:
        return test
    answers = [x.assign(model=trial.label) for trial in trials for x in outcomes[trial].answers]
    quantiles = pd.concat([rows.assign(model=rows["outside"]), *answers], ignore_index=True)
    return replace(test, outside=scored(quantiles).reset_index(drop=True))


def labelled_models(models: Mapping[str, Model] | Sequence[Model] | Model) -> dict[str, Model]:
    """One model, a list of them, or a mapping, by their labels."""
    if isinstance(models, Mapping):
        labelled = {str(label): model for label, model in models.items()}
        for label, model in labelled.items():
            check_model(f"models[{label!r}]", model)
    else:
        labelled = {}
        given: Sequence[Any] = models if isinstance(models, list | tuple) else [models]
        for model in given:
            check_model("Each of models", model)
            if model.name in labelled:
                raise SpecificationError(
                    f"Two models are called {model.name!r}. Give a mapping from label to model."
                )
            labelled[model.name] = model
    if not labelled:
        raise SpecificationError("Give at least one model to backtest.")
    return labelled


def _populations(data: Any) -> dict[str, MortalityData | SeriesData]:
    labelled = {label: allowed_for(own) for label, own in labelled_populations(data).items()}
    if not labelled:
        raise DataError("Give at least one population to backtest on.")
    for label, item in labelled.items():
        if any("by comparability ratios" in note for note in getattr(item, "notes", ())):
            warnings.warn(
                f"{label} was adjusted by comparability ratios, which may use years after an "
                "origin. Give the raw data with icd_changes: models then adjust their own years.",
                DataWarning,
                stacklevel=3,
            )
    return labelled


def _outside(
    tables: Any, models: Mapping[str, Model], populations: Any, origins: list[int], horizon: int
) -> pd.DataFrame:
    if not isinstance(tables, Mapping) or tables.keys() & models.keys():
        raise SpecificationError(
            "outside maps labels that no model has to tables, as in {'official': 'projection.csv'}."
        )
    if not any(map(forecasts_ages, models.values())):
        raise SpecificationError(
            "Outside forecasts are by age. Give an age model, such as LeeCarter."
        )
    return asked(tables, populations, origins, horizon)


def _on_shared_ages(
    populations: Mapping[str, Any], origin: int, models: Mapping[str, Model]
) -> Mapping[str, Any]:
    """With the oldest ages merged as far as any model needs, so that all have the same cells."""
    if len(models) < 2 or not all(map(forecasts_ages, models.values())):
        return populations
    plain = [*map(underlying, models.values())]
    odds = any(getattr(getattr(model, "form", model), "of_odds", False) for model in plain)
    tops = {
        label: without_thin_ages(data.select(years=(None, origin)), odds=odds).ages[-1]
        for label, data in populations.items()
        if isinstance(data, MortalityData) and data.years[0] < origin
    }
    if tops and any(isinstance(model, JointModel) for model in plain):
        tops = dict.fromkeys(populations, min(tops.values()))
    return {
        label: merged_to(data, data.ages[data.ages <= tops[label]]) if label in tops else data
        for label, data in populations.items()
    }


def _cases(
    populations: Mapping[str, MortalityData | SeriesData], origins: Sequence[int], helpers: bool
) -> list[tuple[str, int]]:
    """Each population with each origin that leaves it years to fit and years to score.

    With `helpers`, a population may have no case, as it still informs a joint fit.
    """
    if not origins:
        raise SpecificationError("Give at least one origin: the last year that a fit sees.")
    cases, skipped = [], {}
    for label, data in populations.items():
        first, last = data.years[[0, -1]]
        for origin in origins:
            if first < origin < last:
                cases.append((label, origin))
            else:
                skipped[label, origin] = (
                    f"The origin {origin} needs years before and after it, and {label} covers "
                    f"{first}-{last}."
                )
    for (label, origin), reason in skipped.items():
        unused = not helpers and not any(label == case[0] for case in cases)
        if unused or not any(origin == case[1] for case in cases):
            raise DataError(f"{reason} Choose other origins.")
    for reason in skipped.values():
        warnings.warn(f"{reason} That case is left out.", DataWarning, stacklevel=3)
    return cases


def _run(trials: Sequence[Trial], jobs: int, scheduler: str | None, progress: bool) -> Finished:
    if scheduler is None and min(jobs, len(trials)) == 1:
        for number, trial in enumerate(trials, 1):
            if progress:
                print(f"Held-out fit {number} of {len(trials)}: {_name(trial)}", file=sys.stderr)
            yield trial, run_trial(trial, progress)
        return
    # Saved fits are on this machine's disk, so they are scored here.
    local = [trial for trial in trials if scheduler is None or trial.saved is not None]
    batches = [on_processes(local, jobs)]
    if scheduler is not None:
        batches.insert(0, on_cluster([trial for trial in trials if trial.saved is None], scheduler))
    done = 0
    with progress_bar("Held-out fits", len(trials), show=progress) as advance:
        for batch in batches:
            with closing(batch):
                for finished in batch:
                    yield finished
                    advance(done := done + 1)


def _name(trial: Trial) -> str:
    return f"{trial.label} on {trial.population} up to {trial.origin}"


def _collect(outcomes: Mapping[Trial, Outcome], standardize: bool) -> Backtest:
    _report(outcomes)
    rows, scores = [], []
    for trial, outcome in outcomes.items():
        labels = {"model": trial.label, "population": trial.population, "origin": trial.origin}
        state = {"status": outcome.status, "converged": outcome.converged}
        figures = {name: outcome.diagnostics.get(name, float("nan")) for name in DIAGNOSTICS}
        rows.append({**labels, **state, **figures, "message": outcome.message})
        scores += [x.labelled(**labels | {"population": k}) for k, x in outcome.scores.items()]
    whole = {label: data for trial in outcomes for label, data in trial.scored.items()}
    places = {label: data.name or label for label, data in whole.items()}
    of_rates = any(isinstance(data, MortalityData) for data in whole.values())
    named = {
        year for trial in outcomes for year in getattr(underlying(trial.model), "shock_years", ())
    }
    shocks = {population: shock_years(data, named) for population, data in whole.items()}
    return Backtest(
        pd.DataFrame(rows), standardize and of_rates, Scores.concat(scores), places, shocks
    )


def _report(outcomes: Mapping[Trial, Outcome]) -> None:
    failed = [trial for trial, outcome in outcomes.items() if outcome.status == "failed"]
    if failed:
        first = f"The first was {_name(failed[0])}: {outcomes[failed[0]].message}"
        if len(failed) == len(outcomes):
            raise FitError(f"Every held-out fit failed. {first}")
        warnings.warn(
            f"{len(failed)} of {len(outcomes)} held-out fits failed and have no scores. {first}",
            BayesmortWarning,
            stacklevel=4,
        )
    if doubtful := [t for t, o in outcomes.items() if not o.converged and t not in failed]:
        warnings.warn(
            f"{len(doubtful)} of {len(outcomes)} held-out fits did not converge, and are scored "
            f"all the same. The first was {_name(doubtful[0])}. {outcomes[doubtful[0]].message}",
            ConvergenceWarning,
            stacklevel=4,
        )
