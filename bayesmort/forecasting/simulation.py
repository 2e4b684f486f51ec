"""From a simulator to a `Forecast`, in blocks that make the result independent of chunking."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
import xarray as xr

from bayesmort._checks import whole_number
from bayesmort._random import stream
from bayesmort._version import __version__
from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import SeriesData
from bayesmort.errors import FitError, SpecificationError
from bayesmort.forecasting.forecast import Forecast
from bayesmort.lifetables.open_group import open_factor

#: Draws that share a random stream. Changing it changes the scenarios of every seed.
BLOCK_DRAWS = 250
Paths = Callable[[np.ndarray, np.random.Generator], np.ndarray]


@dataclass(frozen=True)
class Simulator:
    """How one fit makes paths.

    Attributes:
        paths: Takes the parameter set of each path (draw,) and a generator. Returns log death
            rates (draw, year, age, cause) or (draw, year, cause) for mortality data, and values
            (draw, year, series) for a plain table. The result may be overwritten.
        parameter_sets: The sets that may be used: the posterior draws, counted across chains. A
            classical fit has the single set 0, and -1 is one not known.
        attrs: What the forecast should record about the simulation.
        terms: Gives the same paths as parts, by name, that broadcast and add up to them.
    """

    paths: Paths
    parameter_sets: np.ndarray = field(default_factory=lambda: np.zeros(1, dtype=int))
    attrs: Mapping[str, Any] = field(default_factory=dict)
    terms: Callable[[np.ndarray, np.random.Generator], dict[str, np.ndarray]] | None = None

    def blocks(self, draws: int, paths_per_set: int, seed: int) -> list[tuple[np.ndarray, Any]]:
        """The parameter sets of each block of draws, and its generator."""
        order = stream(seed, 0).permutation(self.parameter_sets)
        sets = order[np.arange(draws) // paths_per_set % order.size]
        parts = np.split(sets, range(BLOCK_DRAWS, draws, BLOCK_DRAWS))
        return [(own, stream(seed, 1, number)) for number, own in enumerate(parts)]


def by_owner(
    paths_of: Callable[[int], Paths], owners: np.ndarray, sets: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Paths of a mixture. Each is made by its owner, with its set among that owner's."""
    parts = [paths_of(int(owner))(sets[owners == owner], rng) for owner in np.unique(owners)]
    return np.concatenate(parts)[np.argsort(np.argsort(owners, kind="stable"))]


def simulate_chunks(
    simulator: Simulator,
    data: MortalityData | SeriesData,
    years: np.ndarray,
    *,
    model: str,
    draws: int,
    chunk_size: int,
    paths_per_set: int,
    seed: int,
    unshocked: np.ndarray | None = None,
) -> Iterator[Forecast]:
    """Yield `draws` scenarios, `chunk_size` at a time. Their values do not depend on that size."""
    draws = whole_number("draws", draws, 1)
    chunk_size = whole_number("chunk_size", chunk_size, 1)
    paths_per_set = whole_number("paths_per_set", paths_per_set, 1)
    planned = simulator.blocks(draws, paths_per_set, seed)
    sets = np.concatenate([own for own, _ in planned])
    attrs = {"model": model, "population": data.label, "seed": seed, "version": __version__}
    blocks = (simulator.paths(*block) for block in planned)
    unused = next(blocks)
    labels = forecast_labels(data, years, unused.ndim == 4, {**attrs, **simulator.attrs})
    ages = {"age": cast(MortalityData, data).ages} if unused.ndim == 4 else {}
    if unshocked is not None:
        first = {"year": years[0] + np.arange(len(unshocked)), **ages}
        labels["unshocked"] = xr.DataArray(unshocked if ages else unshocked[:, 0], first)
    for start in range(0, draws, chunk_size):
        try:
            values = np.empty((min(chunk_size, draws - start), *unused.shape[1:]))
        except MemoryError as error:
            raise SpecificationError(
                f"{chunk_size:,} draws of {years.size} years do not fit in memory. Take fewer, or "
                "a few at a time with forecast_chunks."
            ) from error
        filled = 0
        while filled < len(values):
            unused = unused if len(unused) else next(blocks)
            count = min(len(unused), len(values) - filled)
            _store(unused[:count], values[filled : filled + count], data)
            unused, filled = unused[count:], filled + count
        numbers = np.arange(start, start + len(values))
        coords = {"draw": numbers, "year": years, **ages, "cause": data.causes}
        rates = xr.DataArray(values, coords, tuple(coords), name="rate")
        yield Forecast(rates.assign_coords(parameter_set=("draw", sets[numbers])), **labels)


def simulate_terms(simulator: Simulator, data: Any, horizon: int, draws: int, seed: int) -> Any:
    """(draw, term, year, ...): the parts of the paths that `simulate_chunks` gives for `seed`."""
    assert simulator.terms is not None
    blocks = []
    for block in simulator.blocks(whole_number("draws", draws, 1), 1, seed):
        terms = simulator.terms(*block)
        blocks.append(np.stack(np.broadcast_arrays(*terms.values()), axis=1))
    coords = {
        "draw": np.arange(draws),
        "term": list(terms),
        "year": data.years[-1] + np.arange(1, horizon + 1),
        **({"age": data.ages} if blocks[0].ndim == 5 else {}),
        "cause": data.causes,
    }
    return xr.DataArray(np.concatenate(blocks), coords, tuple(coords), "component")


def _store(paths: np.ndarray, out: np.ndarray, data: MortalityData | SeriesData) -> None:
    if isinstance(data, MortalityData):
        with np.errstate(over="ignore"):
            np.exp(paths, out=out)
    else:
        out[...] = paths
    if not np.isfinite(out.max()):
        raise FitError(
            "The simulated paths overflow, because the fitted dynamics are explosive. "
            "Use a shorter horizon, or a model with a lower rank or order."
        )


def forecast_labels(
    data: MortalityData | SeriesData, years: np.ndarray, by_age: bool, attrs: Mapping[str, Any]
) -> dict[str, Any]:
    """What a forecast of `years` takes over from the data. The future keeps the last factor."""
    if not isinstance(data, MortalityData):
        return {"attrs": attrs, "is_mortality": False}
    labels = {"attrs": attrs, "sex": data.sex, "every_cause": data.every_cause}
    if not by_age:
        return labels
    factor = open_factor(data)
    own = float(factor[-1]) if years[0] > data.years[-1] else factor
    return labels | {"age_limit": data.age_limit, "open_factor": own, "history": data}
