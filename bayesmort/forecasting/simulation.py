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
        parameter_sets: The sets that may be used: the posterior draws that are not explosive,
            counted across chains. A classical fit has the single set 0, and -1 is one not known.
        attrs: What the forecast should record about the simulation.
    """

    paths: Paths
    parameter_sets: np.ndarray = field(default_factory=lambda: np.zeros(1, dtype=int))
    attrs: Mapping[str, Any] = field(default_factory=dict)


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
) -> Iterator[Forecast]:
    """Yield `draws` scenarios, `chunk_size` at a time. Their values do not depend on that size."""
    draws = whole_number("draws", draws, 1)
    chunk_size = whole_number("chunk_size", chunk_size, 1)
    paths_per_set = whole_number("paths_per_set", paths_per_set, 1)
    order = stream(seed, 0).permutation(simulator.parameter_sets)
    sets = order[np.arange(draws) // paths_per_set % order.size]
    attrs = {"model": model, "population": data.label, "seed": seed, "version": __version__}
    blocks = (
        simulator.paths(sets[start : start + BLOCK_DRAWS], stream(seed, 1, start // BLOCK_DRAWS))
        for start in range(0, draws, BLOCK_DRAWS)
    )
    unused = next(blocks)
    labels = forecast_labels(data, years, unused.ndim == 4, {**attrs, **simulator.attrs})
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
        ages = {"age": cast(MortalityData, data).ages} if values.ndim == 4 else {}
        coords = {"draw": numbers, "year": years, **ages, "cause": data.causes}
        rates = xr.DataArray(values, coords, tuple(coords), name="rate")
        yield Forecast(rates.assign_coords(parameter_set=("draw", sets[numbers])), **labels)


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
