"""The result of fitting a classical model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.baselines.bootstrap import SAVED
from bayesmort.cointegration.coding import coded_series
from bayesmort.data.grid import element_names
from bayesmort.errors import FitError
from bayesmort.fitting.base import BaseFit


@dataclass(frozen=True, eq=False, repr=False)
class ClassicalFit(BaseFit):
    """Point estimates of a classical model. Its forecasts simulate process risk around them.

    Attributes:
        estimates: The parameters. A variable `x_se`, where there is one, is the standard error of
            `x`. The attributes hold the log-likelihood and the choices that the fit made.
        replicates: With a bootstrap, the `estimates` and any `dynamics_0`, ... of every refit,
            along `replicate`. Forecasts then carry parameter risk too.
    """

    model: Any
    estimates: xr.Dataset
    replicates: Mapping[str, xr.Dataset] = field(default_factory=dict, kw_only=True)

    @property
    def converged(self) -> bool:
        """Whether every optimiser met its criteria."""
        return bool(self.estimates.attrs.get("converged", True))

    @property
    def log_likelihood(self) -> float:
        """The maximised log-likelihood."""
        if "log_likelihood" not in self.estimates.attrs:
            raise FitError(f"The {self.model.name} model is not fitted by maximum likelihood.")
        return float(self.estimates.attrs["log_likelihood"])

    def summary(self) -> pd.DataFrame:
        """One row a parameter, with its estimate and, where there is one, its standard error."""
        return estimates_table(self.estimates)

    def replicate(self, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        """One refit to resampled data."""
        series = coded_series(self.data, self.model.icd)
        return {"estimates": self.model._replicate(series, self.estimates, rng)}

    def _groups(self) -> dict[str, xr.Dataset]:
        return {"estimates": self.estimates} | {SAVED + k: x for k, x in self.replicates.items()}

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {key: str(x) for key, x in self.estimates.attrs.items()}


def estimates_table(estimates: xr.Dataset) -> pd.DataFrame:
    """Each numeric element, with the standard error that `x_se` holds for `x`."""
    tables = []
    for name, values in estimates.items():
        if values.dtype.kind not in "iuf" or str(name).endswith("_se"):
            continue
        table = pd.DataFrame({"estimate": values.to_numpy().ravel()}, index=element_names(values))
        if f"{name}_se" in estimates:
            table["standard_error"] = estimates[f"{name}_se"].to_numpy().ravel()
        tables.append(table)
    return pd.concat(tables)
