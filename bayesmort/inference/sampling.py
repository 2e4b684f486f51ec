"""Running NUTS, by nutpie, on a density and its gradient."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._checks import probability, whole_number
from bayesmort._progress import progress_bar
from bayesmort._random import stream
from bayesmort.errors import FitError
from bayesmort.inference.diagnostics import MAX_RHAT, MIN_ESS, Diagnostics

#: Takes a point, and returns the log density and its gradient there.
Density = Callable[[np.ndarray], tuple[float, np.ndarray]]

# nutpie's names for the statistics of a draw, and ArviZ's.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "depth": "tree_depth",
}


@dataclass(frozen=True)
class Settings:
    """One run of the sampler. It makes `draws * thin` draws a chain, and keeps `draws`."""

    draws: int = 1000
    tune: int = 300
    chains: int = 4
    target_accept: float = 0.8
    thin: int = 1
    cores: int | None = None

    def __post_init__(self) -> None:
        whole_number("draws", self.draws, 8)
        whole_number("tune", self.tune, 1)
        whole_number("chains", self.chains, 1)
        probability("target_accept", self.target_accept)
        if self.cores is not None:
            whole_number("cores", self.cores, 1)

    def more_careful(self, outcome: Diagnostics) -> "Settings":
        """Smaller steps, much so after divergences, and longer chains if they did not mix.

        Longer chains reach further into the tails, where steps that served so far would diverge.
        """
        shortfall = max(MIN_ESS / outcome.min_ess_bulk, (outcome.max_rhat - 1) / (MAX_RHAT - 1))
        longer = 1 if outcome.mixed else int(np.clip(np.ceil(2 * shortfall), 2, 4))
        accept = 1 - (1 - self.target_accept) / (4 if outcome.divergences else 2)
        return replace(self, tune=2 * self.tune, thin=longer * self.thin, target_accept=accept)


#: From settings and a seed to a posterior (chain, draw, ...) and the sampler's statistics.
Run = Callable[[Settings, int], tuple[xr.Dataset, xr.Dataset]]


def sample(
    density: Density, size: int, settings: Settings, *, seed: int, label: str, progress: bool
) -> tuple[np.ndarray, xr.Dataset]:
    """Draws (chain, draw, size) and their statistics, from chains that start at N(0, I).

    The result depends on the seed alone, not on the number of cores. An interrupt stops the
    chains and propagates: an unfinished run is never returned.
    """
    from bayesmort.inference.bridge import nutpie_model

    made: list[None] = []
    model = nutpie_model(density, size, on_draw=lambda: made.append(None))
    total = settings.chains * (settings.tune + settings.draws * settings.thin)
    with progress_bar(label, total, show=progress) as update:
        posterior, statistics = run(model, settings, seed, lambda: update(len(made)))
    return posterior["point"].to_numpy(), statistics


def run(
    model: Any, settings: Settings, seed: int, tick: Callable[[], None]
) -> tuple[xr.Dataset, xr.Dataset]:
    """The draws and statistics of a model that nutpie has compiled. `tick` is called meanwhile."""
    import nutpie

    started = time.perf_counter()
    sampler = nutpie.sample(
        model,
        draws=settings.draws * settings.thin,
        tune=settings.tune,
        chains=settings.chains,
        cores=settings.cores,
        target_accept=settings.target_accept,
        seed=int(stream(seed).integers(2**31)),
        progress_bar=False,
        save_warmup=False,
        blocking=False,
    )
    try:
        trace = _wait(partial(sampler.wait, timeout=0.1), tick)
    except RuntimeError as error:
        raise FitError(f"The sampler failed: {error}") from error
    except BaseException:
        sampler.cancel()
        raise
    posterior, statistics = (as_dataset(trace[group]) for group in ("posterior", "sample_stats"))
    statistics = statistics[list(_STATISTICS)].rename(_STATISTICS).drop_attrs()
    check_complete(statistics, settings.chains, settings.draws * settings.thin)
    statistics.attrs["seconds"] = time.perf_counter() - started
    return thinned(posterior, statistics, settings.thin)


def _wait(wait: Callable[[], Any], tick: Callable[[], None]) -> Any:
    while True:
        try:
            return wait()
        except TimeoutError:
            continue
        finally:
            tick()


def as_dataset(group: xr.Dataset | xr.DataTree) -> xr.Dataset:
    """One group of a trace, whichever container this version of ArviZ keeps it in."""
    return group.to_dataset() if isinstance(group, xr.DataTree) else group


def check_complete(statistics: xr.Dataset, chains: int, draws: int) -> None:
    """Refuse a run that was cut short, or padded with NaN to hide that it was."""
    finished = int(np.isfinite(statistics["lp"]).sum())
    if finished != chains * draws:
        raise FitError(
            f"Sampling stopped after {finished} of {chains * draws} draws, so there is no fit."
        )


def thinned(
    posterior: xr.Dataset, statistics: xr.Dataset, thin: int
) -> tuple[xr.Dataset, xr.Dataset]:
    """Every `thin`-th draw. A kept draw counts as diverging if a draw that it stands for was."""
    diverging = statistics["diverging"].to_numpy()
    kept = {"draw": slice(thin - 1, None, thin)}
    labels = {"draw": np.arange(diverging.shape[1] // thin)}
    statistics = statistics.isel(kept).assign_coords(labels)
    statistics["diverging"] = ("chain", "draw"), diverging.reshape(len(diverging), -1, thin).any(2)
    statistics.attrs["divergences"] = int(diverging.sum())
    return posterior.isel(kept).assign_coords(labels), statistics
