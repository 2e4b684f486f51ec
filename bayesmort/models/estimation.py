"""From a model and data to a checked posterior."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from bayesmort._cores import available_cores, one_thread, side_by_side
from bayesmort._progress import progress_bar
from bayesmort._random import stream
from bayesmort.data.causes import ALL_CAUSES
from bayesmort.dynamics.stability import restricted
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.sampling import Lengths, Run, Settings, samples
from bayesmort.models.exactness import Outcome, approximation_error, checked
from bayesmort.posterior.draws import (
    LAST_NORMALS,
    STATES,
    by_chain,
    identified_variables,
    labelled,
    with_dynamics,
)
from bayesmort.posterior.parts import join_causes
from bayesmort.terms.departure import table_of

T = TypeVar("T")


def estimate(
    bound: Any, settings: Settings, *, attempts: int, seed: int, progress: bool = False
) -> tuple[Outcome, xr.Dataset | None]:
    """Sample a built-in model by its kernels, part by part. Also give its departure's table."""
    model, parts = bound.model, list(bound.parts.values())
    labels = [model.name] if len(parts) == 1 else bound.data.causes
    shown = model.name + ", all causes" * (bound.data.causes == [ALL_CAUSES])

    def sampled(number: int, cores: int | None, progress: bool) -> Outcome:
        part, own = parts[number], replace(settings, cores=cores)

        def outcome(exact: bool) -> Outcome:
            run = _kernel_run(part, shown, progress, exact)
            return until_converged(model, run, own, attempts, seed, number)

        with one_thread():
            departure = part.structure.departure
        return checked(outcome, partial(approximation_error, part, departure))

    jobs = [partial(sampled, number) for number in range(len(parts))]
    outcomes = dict(zip(labels, several_fits(jobs, settings.cores, progress), strict=True))
    table = table_of(part.structure.departure for part in parts)
    if len(outcomes) == 1:
        return outcomes[model.name], table
    posteriors, statistics, verdicts = zip(*outcomes.values(), strict=True)
    joint = xr.concat(statistics, "cause").assign_coords(cause=labels).transpose(..., "cause")
    worst = Diagnostics.worst_of(dict(zip(labels, verdicts, strict=True)))
    if worst.exact:
        # Where the approximation holds, the normals keep their prior.
        like = next(x[LAST_NORMALS].variable for x in posteriors if LAST_NORMALS in x)
        for number, own in enumerate(x for x in posteriors if LAST_NORMALS not in x):
            own[LAST_NORMALS] = like.dims, stream(seed, 6, number).standard_normal(like.shape)
    return (join_causes(list(posteriors)), joint, worst), table


def several_fits(jobs: Sequence[Callable[..., T]], cores: int | None, progress: bool) -> list[T]:
    """Run `jobs`, which each take `cores` and `progress`, with the cores shared among them."""
    if len(jobs) <= 1:
        return [job(cores, progress) for job in jobs]
    each = -(-(cores or available_cores()) // len(jobs))
    with progress_bar(f"Sampling {len(jobs)} models of causes", len(jobs), show=progress) as update:
        return side_by_side([partial(job, each, False) for job in jobs], cores, update)


def _kernel_run(bound: Any, label: str, progress: bool, exact: bool) -> Run:
    with one_thread():
        target = bound.structure.target
        density, size = target.density(), target.layout.size
        # A fully conjugate model leaves nothing to sample; a dummy keeps the one route.
        sampled: Any = partial(samples, density if size else lambda z: (-z @ z / 2, -z), size or 1)
        if exact:
            from bayesmort.engine.exact import WithStates, exact_density

            part = bound.structure.departure.exact(bound.observations)
            states, label = WithStates(size, [part]), f"{label}, exactly"
            density = exact_density(target, part, states)
            sampled = partial(samples, density, states.size, kept=states.kept)

    def run(settings: Settings, seed: int) -> Lengths:
        for z, statistics in sampled(
            settings, seed=seed, label=f"Sampling {label}", progress=progress
        ):
            points = z.reshape(-1, z.shape[2])
            arrays = target.arrays(points[:, :size])
            own = labelled(bound.structure.posterior(arrays), bound.coords)
            factors = bound.model.factors
            posterior = with_dynamics(own, factors, target.dynamics, arrays, stream(seed, 1))
            if "age" in own.dims:
                posterior.update({k: x.copy(data=to_nine_digits(x.data)) for k, x in own.items()})
            if exact:
                posterior[LAST_NORMALS] = STATES, states.last(points)[0]
            yield by_chain(posterior, settings.chains), statistics

    return run


def to_nine_digits(draws: np.ndarray) -> np.ndarray:
    """Draws rounded to nine digits. Their last three bytes are noise that would fill a file."""
    bits = np.asarray(draws, float).view(np.int64) + 2**23  # Half of what is cut, so it rounds.
    bits &= -(2**24)
    return bits.view(float)


def until_converged(
    model: Any, run: Run, settings: Settings, attempts: int, seed: int, part: int = 0
) -> Outcome:
    """Run the sampler, each time more carefully, until it converges or the attempts are used."""
    seconds = 0.0
    for attempt in range(1, attempts + 1):
        lengths = run(settings, int(stream(seed, part, attempt).integers(2**31)))
        with one_thread(), closing(lengths):
            for drawn in lengths:
                posterior, statistics = restricted(*drawn)
                diagnostics = Diagnostics.of(
                    posterior[identified_variables(model, posterior)],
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
