"""Scenario files: Parquet, NetCDF or CSV, written a few draws at a time."""

from __future__ import annotations

import io
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmort._files import PathLike, atomic_path
from bayesmort._spreadsheet import inert
from bayesmort._version import __version__
from bayesmort.errors import DataError, SpecificationError
from bayesmort.forecasting.forecast import Forecast

if TYPE_CHECKING:
    import pyarrow as pa

#: About how many rates are written at a time. It is fixed, so files do not depend on the chunks.
_BATCH_RATES = 1_000_000
#: What a CSV file, which has no other place for them, records in every row.
_CSV_RECORD = ("model", "seed", "version", "long-term rate", "shock")

#: Draw numbers, their parameter sets, and their rates.
_Batch = tuple[np.ndarray, ...]
_Writer = Callable[[Path, Forecast, Iterator[_Batch]], None]


def write_scenarios(
    scenarios: Forecast | Iterable[Forecast] | Mapping[str, Any], path: PathLike
) -> None:
    """Write a forecast, or the chunks of `fit.forecast_chunks`, with its model, seed and version.

    The suffix chooses the format: `.parquet` and `.csv` have one row a rate, and `.nc` holds the
    array `rate`. `path` is replaced only once the whole file is on disk. A mapping, such as a joint
    fit's forecasts, gives a file for each label, as `population_files` names them.
    """
    write = writer_for(path)
    if isinstance(scenarios, Mapping):
        for own, file in zip(scenarios.values(), population_files(path, scenarios), strict=True):
            write_scenarios(own, file)
        return
    chunks = iter(scenarios if isinstance(scenarios, Iterable) else [scenarios])
    first = next(chunks, None)
    if not isinstance(first, Forecast):
        raise DataError(
            "A scenario file needs a Forecast, or the chunks of fit.forecast_chunks. For a joint "
            "fit, give a mapping from each label to either."
        )
    # One draw stands for the labels, so that the first chunk need not be kept.
    labels = replace(first, rates=first.rates[:1].copy())
    batches = _batches(labels, chain(iter([first]), chunks))
    del first
    with atomic_path(path) as scratch:
        write(scratch, labels, batches)


def population_files(path: PathLike, labels: Iterable[str]) -> list[Path]:
    """`path` with each label in its name, such as scenarios-france-female.nc, and none twice."""
    words = [re.sub(r"\W+", "-", str(label).casefold()).strip("-")[:80] for label in labels]
    if len(set(words)) < len(words):
        words = [f"{number}-{word}" for number, word in enumerate(words, 1)]
    return [Path(path).with_stem(f"{Path(path).stem}-{word}") for word in words]


def writer_for(path: PathLike) -> _Writer:
    """The function that writes the format which `path` names."""
    writers = {".parquet": _write_parquet, ".nc": _write_netcdf, ".csv": _write_csv}
    if (suffix := Path(path).suffix.lower()) not in writers:
        raise SpecificationError(
            f"The name {Path(path).name!r} does not say which format to write. End it in "
            ".parquet, .nc (NetCDF) or .csv."
        )
    return writers[suffix]


def _batch_draws(labels: Forecast) -> int:
    return max(_BATCH_RATES // labels.rates.size, 1)


def _batches(labels: Forecast, chunks: Iterable[Forecast]) -> Iterator[_Batch]:
    """The draws in batches of one size, whatever the sizes of the chunks."""
    draws = chain.from_iterable(_draws(labels, chunk) for chunk in chunks)
    while batch := tuple(map(np.array, zip(*islice(draws, _batch_draws(labels)), strict=True))):
        yield batch


def _draws(labels: Forecast, chunk: Forecast) -> Iterator[tuple[int, int, np.ndarray]]:
    """The number, parameter set and rates of each draw of a chunk."""
    rates, dims = chunk.rates, labels.rates.dims
    if rates.dims != dims or any(
        list(rates[d].values) != list(labels.rates[d].values) for d in dims[1:]
    ):
        raise DataError("The chunks of a scenario file must share their years, ages and causes.")
    numbers = rates["draw"].to_numpy()
    sets = np.asarray(rates.coords.get("parameter_set", numbers))
    return zip(numbers, sets, rates.to_numpy(), strict=True)


def _record(labels: Forecast) -> dict[str, Any]:
    record = {"version": __version__, **labels.attrs}
    record |= {"sex": labels.sex, "age_limit": labels.age_limit}
    record |= {} if np.all(labels.open_factor == 1) else {"open_factor": labels.open_factor}
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in record.items()}
    return {k: v for k, v in plain.items() if isinstance(v, str | int | float)}


def _tables(
    labels: Forecast, batches: Iterator[_Batch], causes: list[str], constants: Mapping[str, Any]
) -> Iterator[pa.Table]:
    """Each batch with one row a rate."""
    import pyarrow as pa

    cells, dims = labels.rates[0].size, labels.rates.dims[1:]
    positions = np.tile(np.indices(labels.rates[0].shape).reshape(-1, cells), _batch_draws(labels))
    fixed = {
        str(dim): pa.DictionaryArray.from_arrays(position.astype(np.int32), causes)
        if dim == "cause"
        else pa.array(labels.rates[dim].to_numpy().astype(np.int32)[position])
        for dim, position in zip(dims, positions, strict=True)
    }
    extra = {name: pa.repeat(value, positions.shape[1]) for name, value in constants.items()}
    for numbers, _, rates in batches:
        columns = {"draw": np.repeat(numbers.astype(np.int32), cells), **fixed}
        columns |= {"rate": rates.ravel(), **extra}
        yield pa.table({name: column[: rates.size] for name, column in columns.items()})


def _write_parquet(path: Path, labels: Forecast, batches: Iterator[_Batch]) -> None:
    from pyarrow import parquet

    tables, record = _tables(labels, batches, labels.causes, {}), _record(labels)
    first = next(tables)
    # pandas reads its own key into `DataFrame.attrs`.
    metadata = {key: str(value) for key, value in record.items()}
    schema = first.schema.with_metadata({**metadata, "PANDAS_ATTRS": json.dumps(record)})
    with parquet.ParquetWriter(
        path,
        schema,
        use_dictionary=list(labels.rates.dims),
        write_statistics=["draw"],
        compression={**dict.fromkeys(labels.rates.dims, "snappy"), "rate": "none"},
    ) as writer:
        for table in chain([first], tables):
            writer.write_table(table)


def _write_csv(path: Path, labels: Forecast, batches: Iterator[_Batch]) -> None:
    from pyarrow import csv

    record = _record(labels)
    constants = {key: inert(str(record[key])) for key in _CSV_RECORD if key in record}
    tables = _tables(labels, batches, [inert(cause) for cause in labels.causes], constants)
    with path.open("wb") as file:
        for number, table in enumerate(tables):
            csv.write_csv(table, file, csv.WriteOptions(include_header=number == 0))


class _HDF5File(io.FileIO):
    """A new file for HDF5 to write to, which raises a failed write only when it is left.

    HDF5 does not recover from such a failure, as on a full disk: it crashes the process on closing.
    """

    def __init__(self, path: PathLike) -> None:
        super().__init__(path, "w+")
        self.failure: OSError | None = None

    def write(self, content: Any) -> int:
        left = memoryview(content).cast("B")
        size = len(left)
        with self._deferring():
            while left and not self.failure:
                left = left[super().write(left) :]
        return size

    def truncate(self, size: int | None = None) -> int:
        with self._deferring():
            super().truncate(size)
        return size or 0

    def __exit__(self, *error: Any) -> None:
        self.close()
        if self.failure:
            raise self.failure

    @contextmanager
    def _deferring(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error


def _write_netcdf(path: Path, labels: Forecast, batches: Iterator[_Batch]) -> None:
    import h5netcdf
    import h5py

    rates = labels.rates
    with _HDF5File(path) as disk, h5netcdf.File(disk, "w") as file:
        file.attrs.update(
            {
                k: v if isinstance(v, str) or v < 2**63 else str(v)
                for k, v in _record(labels).items()
            }
        )
        file.dimensions = {**rates.sizes, "draw": None}
        for dim in rates.dims[1:]:
            kind = h5py.string_dtype() if dim == "cause" else np.int64
            file.create_variable(dim, (dim,), kind)[:] = rates[dim].to_numpy().tolist()
        names = [name for name in ("draw", "parameter_set") if name in rates.coords]
        for name in names:
            file.create_variable(name, ("draw",), np.int64, chunks=(4096,))
        shape = (max(2**14 // rates.size, 1), *rates.shape[1:])
        stored = file.create_variable("rate", rates.dims, np.float64, chunks=shape)
        if "parameter_set" in names:
            stored.attrs["coordinates"] = "parameter_set"
        done = 0
        for *labelling, values in batches:
            if disk.failure:
                break
            file.resize_dimension("draw", done + len(values))
            for name, column in zip(names, labelling, strict=False):
                file[name][done:] = column
            stored[done:] = values
            done += len(values)
