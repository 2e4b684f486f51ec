"""The file format of a fit: one NetCDF-4 file of arrays and JSON. Reading it runs no code."""

import hashlib
import io
import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from bayesmort._files import PathLike, atomic_path
from bayesmort._version import __version__
from bayesmort.data.mortality import MortalityData
from bayesmort.data.populations import Populations
from bayesmort.data.series import SeriesData
from bayesmort.errors import BayesmortError, FitFileError, OutputError
from bayesmort.fitting.migrations import from_version_1, from_version_2
from bayesmort.fitting.specification import to_plain

FORMAT = "bayesmort-fit"
FORMAT_VERSION = 3
#: The most array data that a fit file may declare.
MAX_BYTES = 8 * 2**30
_COMPRESSED_FROM = 2**13
_DEFLATE: dict[str, Any] = {"zlib": True, "complevel": 1, "shuffle": True}


@dataclass(frozen=True)
class StoredFit:
    """The contents of a fit file."""

    specification: Mapping[str, Any]
    data: Any
    groups: Mapping[str, xr.Dataset]


def write_fit(
    path: PathLike,
    model: object,
    data: MortalityData | SeriesData | Populations,
    groups: Mapping[str, xr.Dataset],
) -> None:
    """Write a fit. `path` is replaced only once the whole file is on disk."""
    attributes: Any
    if isinstance(data, Populations):
        parts = {label: _split(own) for label, own in data.items()}
        everything = {f"data_{i}": arrays for i, (arrays, _) in enumerate(parts.values())}
        attributes = [(label, own) for label, (_, own) in parts.items()]
    else:
        everything = {}
        everything["data"], attributes = _split(data)
    everything |= groups
    try:
        specification = json.dumps(to_plain(model))
    except TypeError as error:
        raise OutputError(
            f"Cannot write {path}: a model's options are saved as numbers, text and lists. {error}."
        ) from error
    root = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "bayesmort_version": __version__,
        "specification": specification,
        "population": json.dumps(to_plain(attributes)),
        "groups": json.dumps(list(everything)),
    }
    root["sha256"] = _digest(root, everything)
    with atomic_path(path) as scratch:
        scratch.write_bytes(as_netcdf(root, everything))


def as_netcdf(root: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> memoryview:
    """The file's bytes. It is made in memory, as HDF5 crashes the process on a full disk."""
    import h5netcdf

    # `to_netcdf` would lock the buffer by its name, which fails on a Dask worker.
    with h5netcdf.File(content := io.BytesIO(), "w") as file:
        file.attrs.update(root)
        for name, group in groups.items():
            large = {key: x.shape for key, x in group.items() if x.nbytes > _COMPRESSED_FROM}
            # A chunk is one chain, or the whole of a vector.
            chunks = {key: (1, *x[1:]) if x[1:] else x for key, x in large.items()}
            encoding = {key: _DEFLATE | {"chunksizes": x} for key, x in chunks.items()}
            store = xr.backends.H5NetCDFStore(file.create_group(name), mode="w")
            group.drop_encoding().dump_to_store(store, encoding=encoding)
    return content.getbuffer()


def read_fit(path: PathLike) -> StoredFit:
    """Read a fit file, refusing one that is foreign, newer or damaged."""
    path = Path(path)
    if not path.is_file():
        raise FitFileError(f"{path} is not a file. Give the fit.nc that a fit was saved to.")
    try:
        root = _checked_header(path)
        groups = {
            name: xr.load_dataset(
                path, group=name, engine="h5netcdf", decode_times=False, decode_timedelta=False
            )
            for name in json.loads(root["groups"])
        }
        if _digest(root, groups) != root["sha256"]:
            raise ValueError("its contents do not match their checksum")
        if isinstance(attributes := json.loads(root["population"]), list):
            own = ((label, groups.pop(f"data_{i}"), x) for i, (label, x) in enumerate(attributes))
            data = Populations({label: _joined(arrays, x) for label, arrays, x in own})
        else:
            data = _joined(groups.pop("data"), attributes)
        specification = json.loads(root["specification"])
        if root["format_version"] == 1:
            data = from_version_1(specification, data)
        if root["format_version"] <= 2:
            from_version_2(specification, data)
        return StoredFit(specification, data, groups)
    except FitFileError:
        raise
    except (
        OSError,
        RuntimeError,
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        BayesmortError,
    ) as error:
        raise FitFileError(f"{path} is damaged ({error}). Restore a copy, or fit again.") from error


def _split(data: MortalityData | SeriesData) -> tuple[xr.Dataset, dict[str, Any]]:
    """The arrays of `data`, and its other fields."""
    found = {field.name: getattr(data, field.name) for field in fields(data)}
    arrays = {k: found.pop(k) for k, v in list(found.items()) if isinstance(v, xr.DataArray)}
    return xr.Dataset(arrays), found


def _joined(arrays: xr.Dataset, attributes: Mapping[str, Any]) -> Any:
    container: Any = MortalityData if "deaths" in arrays else SeriesData
    return container(**{str(name): array for name, array in arrays.items()}, **attributes)


def _checked_header(path: Path) -> dict[str, Any]:
    foreign = FitFileError(
        f"{path} is not a bayesmort fit. Give the fit.nc that a fit was saved to."
    )
    if not h5py.is_hdf5(path):
        raise foreign
    with h5py.File(path, "r") as file:
        root = dict(file.attrs)
        if not isinstance(root.get("format"), str) or root["format"] != FORMAT:
            raise foreign
        version = np.asarray(root["format_version"]).item()
        if version > FORMAT_VERSION:
            raise FitFileError(
                f"{path} has format version {version}, and bayesmort {__version__} reads versions "
                f"up to {FORMAT_VERSION}. Upgrade bayesmort."
            )
        size = _declared_bytes(file)
        if size > MAX_BYTES:
            raise FitFileError(
                f"{path} holds {size / 2**30:.0f} GiB; the limit is {MAX_BYTES >> 30} GiB."
            )
    return root


def _declared_bytes(group: h5py.Group) -> int:
    """The size of all arrays, refusing the HDF5 features that would read some other file."""
    total = 0
    for name in group:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise ValueError(f"{name} links to another place")
        item = group[name]
        if isinstance(item, h5py.Group):
            total += _declared_bytes(item)
        elif isinstance(item, h5py.Dataset):
            if item.external or item.is_virtual:
                raise ValueError(f"{name} is stored in another file")
            total += item.nbytes
    return total


def _plain_attributes(attrs: Mapping[Any, Any]) -> dict[str, list[Any]]:
    """`attrs` as lists of floats or strings, whichever types they were read back as."""
    arrays = {str(name): np.ravel(value) for name, value in attrs.items()}
    return {
        k: x.astype(float if x.dtype.kind in "biuf" else str).tolist() for k, x in arrays.items()
    }


def _digest(root: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> str:
    """A checksum of the JSON and every array, which does not depend on how they are stored.

    Version 1 left out the attributes, some of which drive a forecast.
    """
    digest = hashlib.sha256((root["specification"] + root["population"]).encode())
    for group_name, group in groups.items():
        if root["format_version"] > 1:
            attrs = {str(name): _plain_attributes(x.attrs) for name, x in group.variables.items()}
            attrs[""] = _plain_attributes(group.attrs)
            digest.update(json.dumps(attrs, sort_keys=True).encode())
        for name in sorted(map(str, group.variables)):
            values = group[name].to_numpy()
            digest.update(f"{group_name}/{name}{values.shape}".encode())
            if values.dtype.kind in "biuf":
                numbers = values.astype("<f8")
                digest.update(np.where(np.isnan(numbers), np.inf, numbers).tobytes())
            else:
                digest.update("\n".join(map(str, values.ravel())).encode())
    return digest.hexdigest()
