"""One model fitted to one population up to one origin, and scored on the years after it."""

import hashlib
import json
import re
import tempfile
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesmort._version import __version__
from bayesmort.data.faults import known_at
from bayesmort.data.mortality import MortalityData
from bayesmort.data.populations import Populations
from bayesmort.data.series import SeriesData
from bayesmort.errors import BayesmortError, BayesmortWarning, FitFileError
from bayesmort.evaluation.fitting import fit_model, forecast_to_score, options_for, underlying
from bayesmort.evaluation.outside import answered
from bayesmort.evaluation.scores import Scores, evaluate
from bayesmort.fitting.base import BaseFit, Model
from bayesmort.fitting.joint import JointFit
from bayesmort.fitting.specification import own_source, to_plain
from bayesmort.fitting.storage import read_fit

DIAGNOSTICS = ("max_rhat", "min_ess_bulk", "divergences")


@dataclass(frozen=True, eq=False)
class Trial:
    """All that a worker needs.

    Attributes:
        data: One population, or all of them for a joint model.
        keep: Whether to send back the fit's file. A worker may not share the caller's disk.
        saved: The file of an earlier, identical fit.
        outside: The quantiles that outside forecasts give from this origin, for it to give too.
    """

    label: str
    model: Model
    population: str
    data: MortalityData | SeriesData | Populations
    origin: int
    horizon: int
    draws: int
    seed: int
    sampling: Mapping[str, Any]
    standardize: bool
    keep: bool = False
    saved: Path | None = None
    outside: pd.DataFrame | None = None

    @property
    def training(self) -> Any:
        """The data up to the origin, which is all that the model sees."""
        named = getattr(underlying(self.model), "shock_years", ())
        if not isinstance(self.data, Populations):
            return known_at(self.data, self.origin, named)
        begun = {k: own for k, own in self.data.items() if own.years[0] < self.origin}
        return Populations({k: known_at(own, self.origin, named) for k, own in begun.items()})

    @property
    def scored(self) -> dict[str, MortalityData | SeriesData]:
        """The populations whose later years are scored, by label."""
        if not isinstance(self.data, Populations):
            return {self.population: self.data}
        return {k: x for k, x in self.data.items() if x.years[0] < self.origin < x.years[-1]}

    @property
    def file_name(self) -> str:
        """A name that changes with anything that could change the fit."""
        training, options = self.training, options_for(self.model, self.sampling)
        options.pop("cores", None)
        described = [__version__, to_plain(self.model), sorted(options.items()), self.seed]
        described += own_source(self.model)
        digest = hashlib.sha256()
        several = isinstance(training, Populations)
        described += list(training) if several else []
        populations = training.values() if several else [training]
        for part, value in ((x, getattr(own, x.name)) for own in populations for x in fields(own)):
            if isinstance(value, xr.DataArray):
                digest.update(value.to_numpy().astype("<f8").tobytes())
                value = [value[dim].to_numpy().tolist() for dim in value.dims]
            if part.name not in ("notes", "layout"):
                described.append(to_plain(value))
        digest.update(json.dumps(described, default=repr).encode())
        words = re.sub(r"[^a-z0-9]+", "-", f"{self.model.name} {training.label}".lower())
        return f"{words[:80].strip('-')}-{self.origin}-{digest.hexdigest()[:20]}.nc"


@dataclass
class Outcome:
    """What came of a trial.

    Attributes:
        scores: By population; none if the trial failed.
        file: The contents of a new fit's file, if the trial asked for them.
        answers: Its own values for the rows of the outside forecasts.
    """

    status: str = "failed"
    converged: bool = False
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    message: str = ""
    scores: Mapping[str, Scores] = field(default_factory=dict)
    file: bytes | None = None
    answers: tuple[pd.DataFrame, ...] = ()


def run_trial(trial: Trial, progress: bool = False) -> Outcome:
    """Run a trial. An error of any kind is reported in the outcome, and not raised."""
    outcome = Outcome()
    # One BLAS thread, so that sums are rounded the same way wherever a trial runs.
    with warnings.catch_warnings(record=True) as caught, threadpool_limits(1):
        warnings.simplefilter("always", BayesmortWarning)
        try:
            _fit_and_score(trial, outcome, progress)
        except BayesmortError as error:
            outcome.message = str(error)
        except Exception as error:
            outcome.message = f"{type(error).__name__}: {error}"
        else:
            ours = (str(w.message) for w in caught if issubclass(w.category, BayesmortWarning))
            outcome.message = " ".join(dict.fromkeys(ours)) or outcome.message
    return outcome


def _fit_and_score(trial: Trial, outcome: Outcome, progress: bool) -> None:
    fit, status = _saved_fit(trial), "resumed"
    if fit is None:
        status = "fitted"
        fit = fit_model(
            trial.model, trial.training, seed=trial.seed, progress=progress, sampling=trial.sampling
        )
        if trial.keep:
            with tempfile.TemporaryDirectory() as folder:
                fit.save(path := Path(folder) / "fit.nc")
                outcome.file = path.read_bytes()
    if (diagnostics := getattr(fit, "diagnostics", None)) is not None:
        outcome.diagnostics = {name: getattr(diagnostics, name) for name in DIAGNOSTICS}
        # A resumed fit does not warn again.
        outcome.message = "" if diagnostics.converged else f"It did not converge: {diagnostics}."
    scores, answers = {}, []
    for label, data in trial.scored.items():
        own = fit[label] if isinstance(fit, JointFit) else fit
        horizon = min(trial.horizon, int(data.years[-1]) - trial.origin)
        forecast = forecast_to_score(own, horizon, trial.draws, trial.seed)
        scores[label] = evaluate(forecast, data, standardize=trial.standardize, seed=trial.seed)
        if trial.outside is not None and isinstance(data, MortalityData):
            rows = trial.outside[trial.outside["population"] == label]
            answers += (
                [answered(rows, forecast, data)]
                if len(rows) and "age" in forecast.rates.dims
                else []
            )
    outcome.scores, outcome.answers = scores, tuple(answers)
    outcome.status, outcome.converged = status, fit.converged


def _saved_fit(trial: Trial) -> BaseFit | None:
    """The earlier fit, unless its file is damaged and it has to be made again."""
    if trial.saved is not None:
        with suppress(FitFileError):
            stored = read_fit(trial.saved)
            return trial.model._restore(stored.data, stored.groups)
    return None
