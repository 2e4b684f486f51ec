"""The study `run`: test a model on the last years, fit it to all of them, and forecast."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bayesmort._files import PathLike
from bayesmort.data.mortality import MortalityData
from bayesmort.data.populations import Populations
from bayesmort.errors import SpecificationError
from bayesmort.fitting.base import Model
from bayesmort.fitting.joint import JointModel
from bayesmort.readers import read
from bayesmort.studies.holdout import held_out, holdout_origin
from bayesmort.studies.outcome import Destination, Outcome
from bayesmort.studies.study import Study, study_of

FILES = ("fit.nc", "forecast.csv", "scores.csv", "report.html")


def run(
    model: Model | JointModel | PathLike | Study,
    data: Any,
    *,
    out: PathLike | Destination,
    baselines: Mapping[str, Model] | None = None,
    horizon: int | None = None,
    holdout: int | None = None,
    paths: int | None = None,
    seed: int | None = None,
    long_term_rate: Any = None,
    sampling: Mapping[str, Any] | None = None,
    progress: bool = False,
) -> Outcome:
    """Test a model against baselines on the last years, fit all years, and forecast.

    It writes fit.nc, forecast.csv, scores.csv and report.html to the folder `out`. An option that
    is not given is the study file's, or else the default.

    Args:
        model: A model, its name, or a study file.
        data: One population, or a file to read it from with the study's data options. A joint
            model takes a list of populations, or a mapping from label to one.
        baselines: Label -> model. By default, the model's classical counterparts.
        horizon: Years to forecast; 30 by default.
        holdout: The last years to test on, or 0 for no test; 10, or a quarter if that is fewer.
        paths: Simulated paths in a forecast; 2,000 by default.
        long_term_rate: A rate, or the arguments of `Forecast.with_long_term_rate` as a mapping.
        sampling: Options of the Bayesian fits, such as {"draws": 500, "chains": 4}.
    """
    numbers = {"horizon": horizon, "holdout": holdout, "paths": paths, "seed": seed}
    study = study_of(model).overridden(numbers=numbers, sampling=sampling or {})
    study = study.with_long_term_rate(long_term_rate)
    study = replace(study if baselines is None else study.against(baselines), progress=progress)
    where, data = Destination.of(out, study.path, data), _to_fit(study, data)
    names = [name for name in FILES if name != "scores.csv" or holdout_origin(study, data)]
    output = where.claim("run", names, outdated=FILES)
    with held_out(study, data) as test:
        # The test is under way while the report's modules load.
        from bayesmort.studies.conduct import carry_out

        return carry_out(study, data, test, output, where.arguments)


def _to_fit(study: Study, data: Any) -> MortalityData | Populations:
    if isinstance(data, str | os.PathLike):
        data = read(data, **study.data)
    elif study.data:
        raise SpecificationError(
            f"{study.path} says how to read the data ({', '.join(study.data)}), and these are "
            "already read. Give their file, or take [data] out of the study."
        )
    if isinstance(study.model, JointModel):
        return Populations.of([data] if isinstance(data, MortalityData) else data)
    if not isinstance(data, MortalityData):
        raise SpecificationError(
            f"The {study.model.name} model takes one population here, as bayesmort.read gives it, "
            f"not a {type(data).__name__}. Fit several together with bayesmort.Joint()."
        )
    return data
