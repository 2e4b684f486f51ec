"""The bootstrap of a classical model: refits to resampled data, and forecasts that mix them.

A replicate has the same arrays as the fit itself, by the name of their saved group. So a fit keeps
all of them along the dimension `replicate`, and any one can stand in for its estimates.
"""

import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._checks import whole_number
from bayesmort._cores import available_cores, one_thread
from bayesmort._processes import process_pool
from bayesmort._progress import progress_bar
from bayesmort._random import resolve_seed, stream
from bayesmort.errors import BayesmortWarning, DataError, FitError, SpecificationError
from bayesmort.forecasting.simulation import Simulator, by_owner

Groups = Mapping[str, xr.Dataset]
#: What the names of the saved replicates begin with.
SAVED = "replicates_"
# A sample that cannot be fitted is drawn again, up to this often.
_ATTEMPTS = 20
# The seconds that it takes to start other processes, and that one batch of work should take.
_START_UP, _BATCH = 3.0, 0.5


def check_count(count: object) -> None:
    """Refuse a number of replicates that has no spread."""
    if whole_number("bootstrap", count) == 1:
        raise SpecificationError("bootstrap is the number of refits, such as 500, or 0 for none.")


def bootstrapped(fit: Any, seed: int | None, cores: int | None, progress: bool) -> Any:
    """`fit` with the replicates that its model asks for, and the standard errors that they give."""
    count, name = fit.model.bootstrap, fit.model.name
    if not count:
        return fit
    cores = available_cores() if cores is None else whole_number("cores", cores, 1)
    seed, found = resolve_seed(seed), []
    with progress_bar(f"Bootstrapping {name}", count, show=progress) as advance:
        for replicate in _in_order(partial(_replicate, fit, seed), count, cores):
            found.append(replicate)
            advance(len(found))
    replicates = {name: _stacked([each[name] for each in found]) for name in found[0]}
    errors = {
        f"{name}_se": (x.dims[1:], x.data.std(axis=0, ddof=1))
        for name, x in replicates["estimates"].items()
        if x.dtype.kind == "f"
    }
    estimates = fit.estimates.assign(errors).assign_attrs(bootstrap_seed=str(seed))
    return replace(fit, estimates=estimates, replicates=replicates)


def mixed(replicates: Groups, simulator_of: Callable[[Groups], Simulator]) -> Simulator:
    """Paths whose parameter sets are the replicates."""

    @cache
    def paths_of(number: int) -> Any:
        return simulator_of({k: x.isel(replicate=number) for k, x in replicates.items()}).paths

    count = replicates["estimates"].sizes["replicate"]
    return Simulator(lambda sets, rng: by_owner(paths_of, sets, 0 * sets, rng), np.arange(count))


def saved_replicates(groups: Groups) -> dict[str, xr.Dataset]:
    """Those among a saved fit's `groups`."""
    return {k.removeprefix(SAVED): x for k, x in groups.items() if k.startswith(SAVED)}


def resampled_counts(deaths: Any, rng: np.random.Generator) -> Any:
    """Poisson counts about the observed ones (Brouhns, Denuit and Van Keilegom, 2005)."""
    return 0 * deaths + rng.poisson(np.nan_to_num(deaths))


def resampled_rows(
    residuals: np.ndarray, scale: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """`count` years of `residuals` (year, series), which are centred and given their `scale`.

    Whole years are drawn, to keep the correlations. A gap in one takes another year's value.
    """
    pool = residuals[np.isfinite(residuals).any(axis=1)]
    pool = pool - np.nanmean(pool, axis=0)
    pool *= scale / np.maximum(np.nanstd(pool, axis=0), np.finfo(float).tiny)
    rows = rng.choice(pool, count)
    spare = np.transpose([rng.choice(own[np.isfinite(own)], count) for own in pool.T])
    return np.where(np.isfinite(rows), rows, spare)


def _replicate(fit: Any, seed: int, number: int) -> Groups:
    rng = stream(seed, number)
    # What a refit would warn of, the fit itself has said.
    with warnings.catch_warnings(), one_thread():
        warnings.simplefilter("ignore", BayesmortWarning)
        for _ in range(_ATTEMPTS):
            try:
                return fit.replicate(rng)
            except (DataError, FitError) as error:
                failure = error
    raise FitError(
        f"The {fit.model.name} model cannot be bootstrapped: {_ATTEMPTS} resampled data sets in a "
        f"row could not be fitted. {failure}"
    )


def _in_order(job: Callable[[int], Groups], count: int, cores: int) -> Iterator[Groups]:
    """The first shows whether other processes are worth starting. That changes no result."""
    started = time.perf_counter()
    yield job(0)
    seconds = time.perf_counter() - started
    if seconds * count * (1 - 1 / cores) < _START_UP:
        yield from map(job, range(1, count))
        return
    pool = process_pool(cores)
    try:
        yield from pool.map(job, range(1, count), chunksize=1 + int(_BATCH / seconds))
    finally:
        pool.shutdown(kill_workers=True)


def _stacked(parts: list[xr.Dataset]) -> xr.Dataset:
    """Along `replicate`, without standard errors. Of the attributes it keeps the first's."""
    first = parts[0].drop_vars([name for name in parts[0] if str(name).endswith("_se")])
    arrays = {
        name: (("replicate", *x.dims), np.stack([part.variables[name].data for part in parts]))
        for name, x in first.variables.items()
        if name not in first.dims
    }
    return xr.Dataset(arrays, first.indexes, first.attrs).set_coords(first.coords)
