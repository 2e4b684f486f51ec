"""Point estimates from a posterior."""

import numpy as np
import xarray as xr

_DRAWS = ("chain", "draw")
#: The variables that are in the units of a cause's κ.
_OF_KAPPA = (
    *("kappa", "Phi", "Pi", "Gamma", "Sigma", "Sigma_root"),
    *("base_drift", "first_drift", "last_drift", "last_shock"),
)


def point_estimates(posterior: xr.Dataset, in_logs: tuple[str, ...] = ()) -> xr.Dataset:
    """The posterior means, without `chain` and `draw`. Whole numbers have their medians.

    Those of the variables `in_logs` that are positive have their geometric means.
    """
    bilinear = "beta" in posterior and posterior["beta"].dims[2:] == ("age", "cause")
    draws = _rescaled(posterior, _sizes(posterior["beta"])) if bilinear else posterior
    means = draws.mean(_DRAWS, keep_attrs=True)
    for name, x in draws.items():
        if x.dtype.kind != "f":
            means[name] = x.quantile(0.5, _DRAWS, method="lower").drop_vars("quantile").astype(int)
        elif name in in_logs and (x > 0).all():
            means[name] = xr.ufuncs.exp(xr.ufuncs.log(x).mean(_DRAWS))
    return _rescaled(means, means["beta"].sum("age")) if bilinear else means


def _sizes(beta: xr.DataArray) -> xr.DataArray:
    """The size of each draw's β along the direction that the draws share.

    With Σβ = 1, a β that changes sign over ages has any size and either sign, and so no mean.
    """
    unit = beta / xr.ufuncs.sqrt((beta**2).sum("age"))
    agrees = xr.ufuncs.sign((unit * unit.isel(chain=0, draw=0, drop=True)).sum("age"))
    return (beta * (unit * agrees).mean(_DRAWS)).sum("age")


def _rescaled(draws: xr.Dataset, size: xr.DataArray) -> xr.Dataset:
    """The same model with β over `size` (..., cause), and κ times it."""
    found = {name: draws[name] * size for name in _OF_KAPPA if name in draws}
    if "other_cause" in draws.dims:
        other = size.rename(cause="other_cause")
        lagged = size.rename(cause="regressor").reindex(regressor=draws["regressor"], fill_value=1)
        for name, factor in (("Sigma", other), ("Gamma", 1 / other), ("Pi", 1 / lagged)):
            found |= {name: found[name] * factor} if name in found else {}
    found["beta"] = draws["beta"] / size
    return draws.assign({k: draws[k].copy(data=np.asarray(x)) for k, x in found.items()})
