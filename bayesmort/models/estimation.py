"""From a model and data to a checked posterior."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesmort._random import stream
from bayesmort.inference.diagnostics import Diagnostics, convergence_table
from bayesmort.inference.sampling import Settings, sample
from bayesmort.models.fit import identified
from bayesmort.models.problems.base import Problem

if TYPE_CHECKING:
    import pymc as pm

    from bayesmort.models.bayesian import BayesianModel

#: A posterior (chain, draw, ...), the sampler's statistics, and the verdict on both.
Outcome = tuple[xr.Dataset, xr.Dataset, Diagnostics]
#: One run: from settings and a seed to a posterior and the sampler's statistics.
Run = Callable[[Settings, int], tuple[xr.Dataset, xr.Dataset]]


def estimate(
    model: BayesianModel,
    data: Any,
    settings: Settings,
    *,
    attempts: int,
    seed: int,
    progress: bool = False,
    graph: pm.Model | None = None,
    reference: Any = None,
) -> Outcome:
    """Sample each of the model's problems, or the user's graph of them."""
    # The matrices are small: BLAS threads would only fight the chains, and change the rounding.
    with threadpool_limits(1, user_api="blas"):
        problems = model._problems(data, reference)
        if graph is not None:
            from bayesmort.models.graph import graph_run

            return _until_converged(
                graph_run(model, data, problems, graph, progress), settings, attempts, seed
            )
        labels = [model.name] if len(problems) == 1 else data.causes
        outcomes = [
            _until_converged(
                _kernel_run(problem, label, progress), settings, attempts, seed, number
            )
            for number, (problem, label) in enumerate(zip(problems, labels, strict=True))
        ]
    posterior = model._assemble([outcome[0] for outcome in outcomes], data)
    if len(outcomes) == 1:
        return posterior, *outcomes[0][1:]
    statistics = xr.concat([outcome[1] for outcome in outcomes], "cause").assign_coords(
        cause=labels
    )
    verdicts = {label: outcome[2] for label, outcome in zip(labels, outcomes, strict=True)}
    return posterior, statistics.transpose(..., "cause"), Diagnostics.worst_of(verdicts)


def by_chain(samples: xr.Dataset, chains: int) -> xr.Dataset:
    """Split the leading dimension `sample` into `chain` and `draw`."""
    arrays = {
        name: (("chain", "draw", *a.dims[1:]), a.data.reshape(chains, -1, *a.shape[1:]), a.attrs)
        for name, a in samples.items()
    }
    counts = {"chain": np.arange(chains), "draw": np.arange(samples.sizes["sample"] // chains)}
    return xr.Dataset(arrays, coords={**counts, **samples.coords})


def _kernel_run(problem: Problem, label: str, progress: bool) -> Run:
    density, size = problem.density(), problem.layout.size

    def padded(z: np.ndarray) -> tuple[float, np.ndarray]:
        return -0.5 * z @ z, -z

    def run(settings: Settings, seed: int) -> tuple[xr.Dataset, xr.Dataset]:
        # A fully conjugate model leaves nothing to sample; a dummy keeps the one route.
        z, statistics = sample(
            density if size else padded,
            max(size, 1),
            settings,
            seed=seed,
            label=f"Sampling {label}",
            progress=progress,
        )
        theta = problem.whitening.parameters(z.reshape(-1, z.shape[2])[:, :size])
        return by_chain(problem.posterior(theta, stream(seed, 1)), settings.chains), statistics

    return run


def _until_converged(
    run: Run, settings: Settings, attempts: int, seed: int, part: int = 0
) -> Outcome:
    seconds = 0.0
    for attempt in range(1, attempts + 1):
        posterior, statistics = run(settings, int(stream(seed, part, attempt).integers(2**31)))
        seconds += statistics.attrs.pop("seconds")
        table = convergence_table(posterior, identified(posterior)).dropna()
        diagnostics = Diagnostics(
            max_rhat=float(table["r_hat"].max()),
            min_ess_bulk=float(table["ess_bulk"].min()),
            divergences=statistics.attrs.pop("divergences"),
            worst_rhat=str(table["r_hat"].idxmax()),
            worst_ess=str(table["ess_bulk"].idxmin()),
            attempts=attempt,
            target_accept=settings.target_accept,
            steps_per_draw=float(statistics["n_steps"].mean()),
            seconds=seconds,
        )
        if diagnostics.converged:
            break
        settings = settings.more_careful(diagnostics)
    return posterior, statistics, diagnostics
