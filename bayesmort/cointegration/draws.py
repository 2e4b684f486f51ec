"""The draws of a `bayesmort.VECM` fit, as this package needs them.

Models are built on this package, so a fit is known here only by what it offers.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
import xarray as xr

from bayesmort._checks import whole_number
from bayesmort.data.trends import EXPLOSIVE
from bayesmort.errors import ExplosiveDynamicsWarning, FitError, SpecificationError

#: Fewer draws than this give no reliable 90% interval.
_ENOUGH = 100


@runtime_checkable
class BayesianFit(Protocol):
    """What `bayesmort.VECM().fit` returns."""

    @property
    def model(self) -> Any: ...

    @property
    def posterior(self) -> xr.Dataset: ...

    def relations(self, rank: int | None, *, normalize: Sequence[str] | None) -> xr.Dataset: ...

    def _responses(self, horizon: int) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Draws:
    """Some draws of a fit. `numbers` counts them across chains."""

    fit: BayesianFit
    numbers: np.ndarray
    attrs: dict[str, Any]

    def __getitem__(self, name: str) -> np.ndarray:
        values = self.fit.posterior[name].to_numpy()
        return values.reshape(-1, *values.shape[2:])[self.numbers]

    def levels(self) -> xr.DataArray:
        """y (draw, year, cause), on the latest coding and with its gaps filled."""
        axes = {name: self.fit.posterior[name].to_numpy() for name in ("year", "cause")}
        return xr.DataArray(self["level"], {"draw": self.numbers, **axes})

    def relations(self, normalize: Sequence[str] | None) -> tuple[np.ndarray, np.ndarray]:
        """α (draw, series, vector) and β (draw, regressor, vector) of draws that share a rank."""
        if self.attrs["rank"] == 0:
            return self["Pi"][..., :0], self["Pi"].mT[..., :0]
        pairs = self.fit.relations(self.attrs["rank"], normalize=normalize).sel(sample=self.numbers)
        return pairs["alpha"].to_numpy(), pairs["beta"].to_numpy()

    def lasting_share(self) -> np.ndarray:
        """The diagonal of Ψ(1) (draw, series): how far a shock u moves its series in the end."""
        share = np.ones(self["Sigma"].shape[:-1])
        if "transitory_share" in self.fit.posterior:
            share -= self["transitory_share"]
        if "drift_gain" in self.fit.posterior:
            share += self["drift_gain"] / (1 - self["drift_persistence"])
        return share


def stable_ranks(fit: BayesianFit) -> np.ndarray:
    """The rank of each draw, counted across chains, or -1 if the draw is explosive."""
    if not isinstance(fit, BayesianFit) or fit.model.name != "vecm":
        raise SpecificationError("This needs a Bayesian VECM fit: bayesmort.VECM().fit(data).")
    posterior = fit.posterior
    return np.where(posterior["largest_root"] <= EXPLOSIVE, posterior["rank"], -1).ravel()


def likeliest_rank(fit: BayesianFit, lowest: int = 0) -> int:
    """The commonest rank, from `lowest` up, among the draws that are not explosive."""
    ranks = stable_ranks(fit)
    return int(np.bincount(ranks[ranks >= lowest], minlength=lowest + 1)[lowest:].argmax()) + lowest


def stable_draws(fit: BayesianFit, rank: int | None) -> Draws:
    """The draws that are not explosive and, unless it is None, have one `rank`."""
    ranks = stable_ranks(fit)
    drawn = fit.posterior["rank"].to_numpy().ravel()
    asked = np.full(drawn.size, True) if rank is None else drawn == whole_number("rank", rank)
    kind = "posterior draws" if rank is None else f"posterior draws of rank {rank}"
    if not asked.any():
        raise SpecificationError(
            f"There are no {kind}; the ranks drawn are {', '.join(map(str, np.unique(drawn)))}."
        )
    numbers = np.flatnonzero(asked & (ranks >= 0))
    share = 1 - numbers.size / asked.sum()
    remedy = "Fit again with more draws, or with a lower fixed rank."
    if not numbers.size:
        raise FitError(f"All {kind} are explosive, so they have no long run. {remedy}")
    if numbers.size < _ENOUGH <= asked.sum():
        warnings.warn(
            f"Only {numbers.size} of {asked.sum():,} {kind} are not explosive, which is too few "
            f"for reliable intervals. {remedy}",
            ExplosiveDynamicsWarning,
            stacklevel=3,
        )
    attrs = {"explosive_share": float(share)}
    return Draws(fit, numbers, attrs if rank is None else {"rank": rank, **attrs})
