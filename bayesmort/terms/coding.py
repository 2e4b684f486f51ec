"""The ICD term δ: what each earlier coding adds to the predictor. It is zero from the last change.

The step at each change is normal, and smooth over ages.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesmort.data.breaks import break_years, coding_steps
from bayesmort.data.mortality import MortalityData
from bayesmort.engine.patterns import Smooth
from bayesmort.inference.priors import Prior

#: The priors of the step in log rates. A span is in years of age.
STEP_PRIORS = {"icd_step_scale": Prior(0.3), "icd_step_span": Prior(100.0)}
DIMS = ("classification", "age", "cause")


def step_prior(prior: Callable[[str], Any]) -> Smooth:
    """The prior of each ICD step over ages."""
    return Smooth(prior("icd_step_scale"), prior("icd_step_span"))


def add_to_graph(data: MortalityData, prior: Callable[[str], Any]) -> Any:
    """Add the steps and `delta` to the PyMC model that is open."""
    from bayesmort.inference.variables import dims_for, report

    (causes, years), steps = coding_steps(data.breaks), np.zeros((0, data.ages.size))
    if years.size:
        labels = [f"{data.causes[c]} {year}" for c, year in zip(causes, years, strict=True)]
        steps = step_prior(prior).variable("icd_step", data.ages, dims_for({"step": labels}))
    return report("delta", effects(steps, data), DIMS)


def effects(steps: Any, data: MortalityData) -> Any:
    """δ (classification, age, cause): minus the `steps` (step, age) that follow each coding."""
    causes, years = coding_steps(data.breaks)
    later = np.less.outer([data.years[0], *break_years(data.breaks)], years)
    return steps.mT[..., None, :, :] @ (-1.0 * later[..., None] * np.eye(len(data.causes))[causes])


def steps_of(delta: np.ndarray, data: MortalityData) -> np.ndarray:
    """The draws of the steps (sample, step, age) that give these draws of `delta`."""
    causes, years = coding_steps(data.breaks)
    changes = np.searchsorted(break_years(data.breaks), years)
    return np.diff(delta, axis=1).mT[:, changes, causes]
