"""From a model and data to a checked posterior."""

from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._cores import one_thread
from bayesmort._random import stream
from bayesmort.data.causes import ALL_CAUSES
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.sampling import Lengths, Run, Settings, samples
from bayesmort.models.definition import Definition
from bayesmort.models.posterior import assembled, by_chain, identified, labelled, with_dynamics

#: A posterior (chain, draw, ...), the sampler's statistics, and the verdict on both.
Outcome = tuple[xr.Dataset, xr.Dataset, Diagnostics]


def estimate(
    model: Definition,
    data: Any,
    settings: Settings,
    *,
    attempts: int,
    seed: int,
    progress: bool = False,
    reference: Any = None,
) -> Outcome:
    """Sample a built-in model by its kernels, one part after another.

    Priors are scaled to `reference` if there is one, which calibration by simulation needs.
    """
    model, data = model._taught(reference)._bound(data)
    parts, like = model._parts(data), model._parts(data if reference is None else reference)
    labels = [model.name] if len(parts) == 1 else data.causes
    outcomes = {}
    for number, (name, label) in enumerate(zip(parts, labels, strict=True)):
        shown = label + ", all causes" * (data.causes == [ALL_CAUSES])
        run = _kernel_run(model, parts[name], like[name], shown, progress)
        outcomes[label] = until_converged(model, run, settings, attempts, seed, number)
    posteriors, statistics, verdicts = zip(*outcomes.values(), strict=True)
    if len(outcomes) == 1:
        return outcomes[model.name]
    joint = xr.concat(statistics, "cause").assign_coords(cause=labels).transpose(..., "cause")
    return (
        assembled(list(posteriors)),
        joint,
        Diagnostics.worst_of(dict(zip(labels, verdicts, strict=True))),
    )


def _kernel_run(model: Definition, data: Any, reference: Any, label: str, progress: bool) -> Run:
    with one_thread():
        target = model._target(data, reference)
        assert target is not None
        density, size = target.density(), target.layout.size
    excess = model._excess(reference)

    def padded(z: np.ndarray) -> tuple[float, np.ndarray]:
        return -0.5 * z @ z, -z

    def run(settings: Settings, seed: int) -> Lengths:
        # A fully conjugate model leaves nothing to sample; a dummy keeps the one route.
        for z, statistics in samples(
            density if size else padded,
            max(size, 1),
            settings,
            seed=seed,
            label=f"Sampling {label}",
            progress=progress,
        ):
            arrays = target.arrays(z.reshape(-1, z.shape[2])[:, :size])
            by_model = model._reported(arrays, data)
            own = labelled(by_model | excess.reported(arrays), model._coords(data))
            posterior = with_dynamics(own, model.factors, target.dynamics, arrays, stream(seed, 1))
            if any("age" in dims for dims, _ in by_model.values()):
                posterior.update({k: x.copy(data=_rounded(x.data)) for k, x in own.items()})
            yield by_chain(posterior, settings.chains), statistics

    return run


def _rounded(draws: np.ndarray) -> np.ndarray:
    """To nine digits. Parameters by age fill a saved fit, and their last three bytes are noise."""
    bits = np.asarray(draws, float).view(np.int64) + 2**23  # Half of what is cut, so it rounds.
    bits &= -(2**24)
    return bits.view(float)


def until_converged(
    model: Definition, run: Run, settings: Settings, attempts: int, seed: int, part: int = 0
) -> Outcome:
    """Run the sampler, each time more carefully, until it converges or the attempts are used."""
    seconds = 0.0
    if attempts > 1 and settings.first_accept:
        settings = replace(settings, target_accept=settings.first_accept)
    for attempt in range(1, attempts + 1):
        lengths = run(settings, int(stream(seed, part, attempt).integers(2**31)))
        with one_thread(), closing(lengths):
            for posterior, statistics in lengths:
                diagnostics = Diagnostics.of(
                    posterior[identified(model, posterior)],
                    settings.cores,
                    divergences=statistics.attrs.pop("divergences"),
                    attempts=attempt,
                    target_accept=settings.target_accept,
                    steps_per_draw=float(statistics["n_steps"].mean()),
                    seconds=seconds + statistics.attrs.pop("seconds"),
                )
                # No further draws undo a divergence.
                if diagnostics.mixed or (diagnostics.divergences and attempt < attempts):
                    break
        seconds = diagnostics.seconds
        if diagnostics.converged:
            break
        settings = settings.more_careful(diagnostics)
    return posterior, statistics, diagnostics
