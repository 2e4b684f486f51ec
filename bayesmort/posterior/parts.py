"""One posterior from those of causes that were fitted apart, and each cause's from that."""

import numpy as np
import xarray as xr

# The variables of the dynamics that are of all the series at once.
_OF_ALL = ("Sigma", "Pi", "rank", "rank_probability", "largest_root")


def join_causes(parts: list[xr.Dataset]) -> xr.Dataset:
    """One posterior from each cause's, with `cause` added to any variable that lacked it.

    Where each cause is itself the one series of its dynamics, the result has the form of a fit of
    all together, with rank 0 and a diagonal Σ.
    """
    if len(parts) == 1:
        return parts[0]
    if "other_cause" not in parts[0].dims:
        return xr.concat(parts, "cause", data_vars="all", join="exact").transpose(..., "cause")
    first, causes = parts[0], [part["cause"].item() for part in parts]
    codings = np.unique(np.concatenate([part["classification"] for part in parts]))
    own = [
        part.drop_vars([*_OF_ALL, "other_cause", "regressor"], errors="ignore").reindex(
            classification=codings, method="ffill"
        )
        for part in parts
    ]
    joined = xr.concat(own, "cause", data_vars="all", join="exact")
    if "volatility" in joined:
        joined["volatility"] = joined["volatility"].transpose(..., "cause")
    sigma = np.concatenate([part["Sigma"] for part in parts], axis=-1) * np.eye(len(parts))
    regressors = [*causes, *first["regressor"].data[1:]]
    pi = np.zeros((*sigma.shape[:-1], len(regressors)))
    joined["Sigma"] = first["Sigma"].dims, sigma, first["Sigma"].attrs
    joined["Pi"] = first["Pi"].dims, pi
    joined.update({name: first[name] for name in _OF_ALL[2:] if name in first})
    return joined.assign_coords(other_cause=causes, regressor=regressors)


def of_cause(draws: xr.Dataset, cause: str, codings: list[int]) -> xr.Dataset:
    """One cause's draws from an `join_causes` posterior. Its `codings` start in those years."""
    own = draws.sel(cause=[cause])
    if "other_cause" not in own.dims:
        return own
    restricted = own["regressor"].data[draws.sizes["cause"] :]
    own = own.sel(other_cause=[cause], regressor=[cause, *restricted], classification=codings)
    return own.assign({k: own[k].isel(cause=0, drop=True) for k in ("volatility",) if k in own})
