"""From the joint model and its data to a checked posterior."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._cores import available_cores, one_thread
from bayesmort._random import stream
from bayesmort.data.pandemic import blanked
from bayesmort.data.series import interpolated
from bayesmort.engine.hierarchy import Hierarchy
from bayesmort.inference.sampling import Lengths, Settings, samples
from bayesmort.models.estimation import until_converged
from bayesmort.models.joint_fit import HierarchicalFit
from bayesmort.models.joint_setup import SCALE_DIMS, Setup
from bayesmort.models.misfit import pooled_misfits
from bayesmort.models.posterior import by_chain, labelled


def hierarchy_of(setup: Setup) -> Hierarchy:
    """The model as the engine takes it, about the prior mean of the common path."""
    countries = list(setup.data.countries.values())
    estimates, variances = setup.estimates - setup.drift, setup.variances
    return Hierarchy(
        estimates, variances, countries, setup.sexes, setup.flat, setup.shocked, setup.scales
    )


def sampled(
    setup: Setup, settings: Settings, attempts: int, seed: int, progress: bool = False
) -> tuple[Any, ...]:
    """The posterior, the sampler's statistics, the verdict, and the posterior mean of y."""
    target, means = hierarchy_of(setup), np.zeros(setup.estimates.shape)
    with one_thread():
        mode, root = target.whitening()
    density = target.density(mode, root)

    def run(settings: Settings, seed: int) -> Lengths:
        label = f"Sampling {len(setup.data)} populations together"
        for w, statistics in samples(
            density, mode.size, settings, seed=seed, label=label, progress=progress
        ):
            yield with_paths(mode + w @ root.T, seed), statistics

    def with_paths(z: np.ndarray, seed: int) -> xr.Dataset:
        def paths(chain: int) -> tuple[list[list[np.ndarray]], np.ndarray]:
            rng, found, total = stream(seed, 1, chain), [], np.zeros(means.shape)
            for point in z[chain]:
                *own, mean = target.paths(point, rng)
                found.append(own)
                total += mean
            return found, total

        with ThreadPoolExecutor(settings.cores or available_cores()) as pool:
            chains, totals = zip(*pool.map(paths, range(len(z))), strict=True)
        means[:] = sum(totals) / (len(z) * z.shape[1]) + setup.drift
        values = target.values(z.reshape(-1, mode.size))
        draws = map(np.array, zip(*(own for chain in chains for own in chain), strict=True))
        return by_chain(_posterior(setup, values, *draws), len(z))

    return (*until_converged(setup.model, run, settings, attempts, seed), means)


def _posterior(
    setup: Setup, values: dict[str, Any], shared: np.ndarray, top: np.ndarray, own: np.ndarray
) -> xr.Dataset:
    drift = setup.drift
    top[:, 0, :, 0] += drift[-1]
    top[:, 0, :, 2] += drift[-1] - drift[-2]
    variables = {name: (SCALE_DIMS.get(name, ()), draws) for name, draws in values.items()}
    variables |= {
        "common": (("year", "component"), shared[:, 0] + drift),
        "sex": (("year", "component"), shared[:, 1]),
        "shared_state": (("term", "component", "state"), top),
        "own_state": (("population", "component", "state"), own),
    }
    return labelled(variables, setup.coords)


def estimate(
    model: Any, setup: Setup, settings: Settings, attempts: int, seed: int, progress: bool
) -> HierarchicalFit:
    """The fit of the totals."""
    posterior, statistics, diagnostics, means = sampled(setup, settings, attempts, seed, progress)
    ages, data = setup.ages, setup.data
    common, sex = (posterior[name].mean(("chain", "draw")).to_numpy() for name in ("common", "sex"))
    shared = common + setup.sexes[:, None, None] * sex

    def filled(values: np.ndarray, known: np.ndarray) -> np.ndarray:
        return np.array([interpolated(x) for x in np.where(known, values, np.nan)])

    path = shared + filled(means - shared, np.isfinite(setup.variances))
    calm = ages.log_rates(filled(path, ~setup.shocked[:, None]))
    totals = [blanked(own, setup.shock_years) for own in data.totals()]
    misfits = pooled_misfits(totals, calm[..., None], ages.level_variance[..., None])
    structure = xr.Dataset(
        {
            "weight": ("age", ages.weight),
            "loading": (("age", "component"), ages.loading),
            "trend": ("age", ages.trend),
            "level": (("population", "age"), ages.level),
            "fitted": (("population", "year", "age"), ages.log_rates(path)),
            "shocked": ("year", setup.shocked.astype(np.int8)),
            "keeps_level": ("population", setup.flat.astype(np.int8)),
        },
        {k: setup.coords[k] for k in ("population", "year", "component")} | {"age": data.like.ages},
    )
    misfit = xr.concat([x.drop_vars("cause") for x in misfits], "population", data_vars="all")
    return HierarchicalFit(
        model, data, {}, posterior, statistics, diagnostics, seed, structure, misfit
    )
