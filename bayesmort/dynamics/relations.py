"""α and β from draws of Π = α β'."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesmort._checks import one_of, whole_number
from bayesmort.errors import SpecificationError


def cointegrating_relations(
    posterior: xr.Dataset, rank: int | None, normalize: Sequence[str] | None
) -> xr.Dataset:
    """Factor Π into `alpha` (sample, series, relation) and `beta` (sample, regressor, relation).

    Only the space of β is identified. Each draw's orthonormal basis is turned to lie as close as
    it can to that of the mean space, so that draws can be compared.
    """
    if posterior["rank"].ndim > 2:
        raise SpecificationError("Each cause has its own relations here. Fit one cause, then ask.")
    ranks = posterior["rank"].to_numpy().ravel()
    counts = np.bincount(ranks, minlength=2)
    rank = int(counts[1:].argmax()) + 1 if rank is None else whole_number("rank", rank, 1)
    chosen = np.flatnonzero(ranks == rank)
    if chosen.size == 0:
        drawn = ", ".join(map(str, np.flatnonzero(counts)))
        raise SpecificationError(f"No posterior draw has rank {rank}; the ranks drawn are {drawn}.")
    pi = posterior["Pi"].to_numpy().reshape(-1, *posterior["Pi"].shape[2:])[chosen]
    beta = np.linalg.svd(pi, full_matrices=False).Vh[:, :rank].mT
    regressors = posterior["regressor"].to_numpy().tolist()
    if normalize is None:
        centre = np.linalg.eigh((beta @ beta.mT).mean(axis=0)).eigenvectors[:, : -rank - 1 : -1]
        centre *= np.sign(centre[abs(centre).argmax(axis=0), range(rank)])
        left, _, right = np.linalg.svd(beta.mT @ centre)
        beta = beta @ left @ right
    else:
        names = [normalize] if isinstance(normalize, str) else list(normalize)
        for name in names:
            one_of("series", name, regressors)
        if len(set(names)) != rank or len(names) != rank:
            raise SpecificationError(f"normalize needs {rank} different series, one a relation.")
        beta = beta @ np.linalg.inv(beta[:, [regressors.index(name) for name in names]])
    series = posterior["Pi"].dims[2]
    return xr.Dataset(
        {
            "alpha": (("sample", series, "relation"), pi @ np.linalg.pinv(beta).mT),
            "beta": (("sample", "regressor", "relation"), beta),
        },
        coords={
            "sample": chosen,
            series: posterior[series],
            "regressor": regressors,
            "relation": np.arange(1, rank + 1),
        },
    )
