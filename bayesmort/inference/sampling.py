"""Running a sampler on a density and its gradient, for longer and longer."""

import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._checks import probability, whole_number
from bayesmort._cores import available_cores
from bayesmort._progress import progress_bar
from bayesmort._random import stream
from bayesmort.errors import FitError
from bayesmort.inference.diagnostics import Diagnostics

#: Takes a point, and returns the log density and its gradient there.
Density = Callable[[np.ndarray], tuple[float, np.ndarray]]

#: How many times longer than at first a run becomes, step by step, until it has mixed.
_GROWTH = (1, 1.5, 2, 3, 4, 6, 8)
_ATTEMPTS = 3


@dataclass(frozen=True)
class Settings:
    """One run of the sampler. It makes `draws * thin` draws a chain, and keeps `draws`.

    One that `grows` goes on, and thins more, until the draws that it keeps have mixed.
    `nuts` chooses that sampler, which is slower than `Hamiltonian` and assumes less.
    """

    draws: int = 1000
    tune: int = 300
    chains: int = 4
    target_accept: float = 0.8
    thin: int = 1
    cores: int | None = None
    grows: bool = False
    nuts: bool = False

    def __post_init__(self) -> None:
        whole_number("draws", self.draws, 8)
        whole_number("tune", self.tune, 1)
        whole_number("chains", self.chains, 1)
        probability("target_accept", self.target_accept)
        if self.cores is not None:
            whole_number("cores", self.cores, 1)

    @property
    def lengths(self) -> list[int]:
        """The draws that a chain has made after tuning, at each length of the run."""
        return [int(self.draws * self.thin * x) for x in _GROWTH[: None if self.grows else 1]]

    def more_careful(self, outcome: Diagnostics) -> "Settings":
        """Smaller steps, much so after divergences; NUTS, unless those may do; then longer chains.

        Longer chains reach further into the tails, where steps that served so far would diverge.
        """
        longer = 2 if self.nuts and not (outcome.mixed or outcome.divergences) else 1
        accept = 1 - (1 - self.target_accept) / (4 if outcome.divergences else 2)
        nuts = self.nuts or outcome.attempts > 1 or not outcome.divergences
        return replace(
            self, tune=2 * self.tune, thin=longer * self.thin, target_accept=accept, nuts=nuts
        )

    def for_graph(self) -> "Settings":
        """For a user's terms, which can have any shape. Chains would only queue for their lock."""
        return replace(self, nuts=True, cores=1)

    def with_given(self, cores: int | None, **asked: Any) -> tuple["Settings", int]:
        """With a user's options, and how many runs to try: one, if any of them is not None.

        A run grows unless they say how many draws it has.
        """
        given = {name: value for name, value in asked.items() if value is not None}
        own = replace(self, cores=cores, grows="draws" not in given, **given)
        return own, 1 if given else _ATTEMPTS


#: A posterior (chain, draw, ...) and the sampler's statistics, at each length of a run.
Lengths = Generator[tuple[xr.Dataset, xr.Dataset], None, None]
#: Takes the settings and a seed.
Run = Callable[[Settings, int], Lengths]


def samples(
    density: Density,
    size: int,
    settings: Settings,
    *,
    seed: int,
    label: str,
    progress: bool,
    kept: int | None = None,
) -> Generator[tuple[np.ndarray, xr.Dataset], None, None]:
    """Draws (chain, draw, size) and their statistics, at each length of one run in turn.

    Only so many of a point's first numbers are `kept`, if that is given.

    The result depends on the seed alone, not on the number of cores. An interrupt stops the
    chains and propagates: an unfinished run is never returned.
    """
    if settings.nuts:
        from bayesmort.inference.nuts import Nuts as Sampler
    else:
        from bayesmort.inference.hamiltonian import Hamiltonian as Sampler  # type: ignore[assignment]

    tune, count = settings.tune, settings.chains
    seeds = stream(seed).integers(2**31, size=count).tolist()
    sampler = Sampler(density, size, seeds, settings, kept or size)
    seconds, cores = 0.0, settings.cores or available_cores()
    try:
        for length in settings.lengths:
            started, shown = time.perf_counter(), label + ", further" * (sampler.made > 0)
            with progress_bar(shown, count * (tune + length), show=progress) as update:
                sampler.advance(tune + length, cores, lambda: update(sampler.made))
                update(count * (tune + length))
            seconds += time.perf_counter() - started
            chains = sampler.draws(slice(tune, tune + length))
            points, statistics = _collected(chains, length, settings.draws)
            yield points, statistics.assign_attrs(seconds=seconds)
    finally:
        sampler.stop()


def sample(
    density: Density, size: int, settings: Settings, **options: Any
) -> tuple[np.ndarray, xr.Dataset]:
    """The first of `samples`."""
    with closing(samples(density, size, settings, **options)) as lengths:
        return next(lengths)


def _collected(chains: list[Any], length: int, draws: int) -> tuple[np.ndarray, xr.Dataset]:
    points, own = zip(*chains, strict=True)
    made = min(len(x["lp"]) for x in own)
    statistics = xr.Dataset(
        {name: (("chain", "draw"), np.array([x[name][:made] for x in own])) for name in own[0]},
        {"chain": np.arange(len(chains))},
    )
    check_complete(statistics, len(chains), length)
    kept = np.arange(1, draws + 1) * length // draws - 1
    return np.array([[chain[i] for i in kept] for chain in points]), thinned(statistics, kept)


def check_complete(statistics: xr.Dataset, chains: int, draws: int) -> None:
    """Refuse a run that was cut short, or padded with NaN to hide that it was."""
    finished = int(np.isfinite(statistics["lp"]).sum())
    if finished != chains * draws:
        raise FitError(
            f"Sampling stopped after {finished} of {chains * draws} draws, so there is no fit."
        )


def thinned(statistics: xr.Dataset, kept: np.ndarray) -> xr.Dataset:
    """Of the draws that are `kept`. One counts as diverging if a draw that it stands for was."""
    diverging, starts = statistics["diverging"].to_numpy(), np.append(0, kept[:-1] + 1)
    statistics = statistics.isel(draw=kept).assign_coords(draw=np.arange(kept.size))
    statistics["diverging"] = ("chain", "draw"), np.logical_or.reduceat(diverging, starts, axis=1)
    statistics.attrs["divergences"] = int(diverging.sum())
    return statistics
