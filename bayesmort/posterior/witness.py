"""A saved fit holds no code, so it keeps a few numbers that a user's own equations gave."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.errors import FitFileError
from bayesmort.fitting.specification import overrides
from bayesmort.posterior.draws import some_draws


def witness(fit: Any) -> dict[str, xr.Dataset]:
    """The group of numbers to save, if the user wrote the predictor or the innovations."""
    model, values = fit.model, []
    if overrides(type(model), "predictor"):
        values.append(fit._bound.witness(some_draws(fit.posterior, np.zeros(1, int))))
    if overrides(type(model), "innovations") and "rank" in fit.posterior:
        from bayesmort.dynamics.innovations import Innovations

        draw = fit.posterior.isel(chain=0, draw=0)
        draw = draw.isel(cause=0) if draw["rank"].ndim else draw
        law = Innovations.apart(model.innovations, len(draw["Sigma"]))
        values.append(law.witness({name: draw[name].data for name in law.parameters}))
    if not values:
        return {}
    return {"witness": xr.Dataset({"value": ("number", np.concatenate(values, axis=None))})}


def check_witness(fit: Any, groups: Mapping[str, xr.Dataset]) -> None:
    """Refuse a loaded fit whose model no longer gives the numbers among its `groups`."""
    try:
        now, then = (each.get("witness", xr.Dataset()) for each in (witness(fit), groups))
        xr.testing.assert_allclose(now, then, rtol=1e-6)
    except (AssertionError, LookupError, ValueError) as error:
        raise FitFileError(
            f"The equations of {fit.model.name!r} are not those that this fit was made with. Load "
            "it with the class as it was then, or fit again."
        ) from error
