"""A mixture of several models' forecasts, weighted by how they did within the data."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._checks import positive_number, whole_number
from bayesmort._random import resolve_seed
from bayesmort.data.faults import allowed_for, known_at
from bayesmort.data.mortality import MortalityData
from bayesmort.data.pandemic import emergent_causes, pandemic_years
from bayesmort.data.series import SeriesData, as_data
from bayesmort.errors import DataError, DataWarning, FitError, SpecificationError
from bayesmort.evaluation.fitting import (
    check_model,
    checked_sampling,
    fit_model,
    forecast_to_score,
    forecasts_ages,
)
from bayesmort.evaluation.stacking import crps_matrix, stacking_weights
from bayesmort.evaluation.targets import align, target
from bayesmort.fitting.base import BaseFit, Model
from bayesmort.forecasting.simulation import Simulator, by_owner
from bayesmort.inference.diagnostics import Diagnostics

#: An origin that leaves fewer years to fit says little about the fit to all of them.
_MIN_YEARS = 20
#: Paths in each forecast that the weights are learned from.
_TRIAL_PATHS = 1000
#: Parameter sets, which the members share out by weight.
_SETS = 2000
#: The prior weights of the default members, of which the VECM is the best alone.
_DEFAULT_WEIGHTS = (0.7, 0.15, 0.15)


def _default_members() -> tuple[Model, ...]:
    from bayesmort.baselines.arima import ARIMA
    from bayesmort.baselines.johansen import Johansen
    from bayesmort.models.vecm import VECM

    return VECM(), ARIMA(), Johansen(rank=2, trend="constant", icd="ratios")


@dataclass(frozen=True)
class Ensemble:
    """Stacking: each path comes whole from one member, chosen by its weight.

    The members are refitted without the last years of the data. The weights are those of the
    mixture with the lowest CRPS on those years, drawn toward `prior_weights`.

    Attributes:
        members: Series models, or age models, but not both. By default the Bayesian VECM, ARIMA
            and a Johansen model of rank 2.
        holdouts: For each refit, how many last years it leaves out and is scored on. With none,
            the weights are `prior_weights`.
        prior_weights: One a member. By default they are equal, or 0.7, 0.15 and 0.15 for the
            default members.
        shrinkage: The cost of a squared distance of 1 from `prior_weights`, as a share of their
            CRPS. A few years of one population say little about which model is best.
    """

    name: ClassVar[str] = "ensemble"
    members: Sequence[Model] = field(default_factory=_default_members)
    _: KW_ONLY
    holdouts: Sequence[int] = (10,)
    prior_weights: Sequence[float] | None = None
    shrinkage: float = 0.2

    def __post_init__(self) -> None:
        members = _as_tuple("members", self.members)
        for member in members:
            check_model("Each of members", member)
        if len(members) < 2:
            raise SpecificationError(f"An ensemble needs at least two members, not {len(members)}.")
        if len(set(map(forecasts_ages, members))) > 1:
            raise SpecificationError(
                "An ensemble cannot mix age models with series models, which forecast no ages. "
                "Choose members of one kind."
            )
        holdouts = {whole_number("A holdout", n, 1) for n in _as_tuple("holdouts", self.holdouts)}
        object.__setattr__(self, "members", members)
        object.__setattr__(self, "holdouts", tuple(sorted(holdouts)))
        positive_number("shrinkage", self.shrinkage)
        if self.prior_weights is not None:
            given = _as_tuple("prior_weights", self.prior_weights)
            if len(given) != len(members):
                raise SpecificationError(
                    f"prior_weights has {len(given)} values for {len(members)} members."
                )
            weights = tuple(positive_number("A prior weight", weight) for weight in given)
            object.__setattr__(self, "prior_weights", weights)

    @property
    def _labels(self) -> list[str]:
        names = [member.name for member in self.members]
        return [
            name if names.count(name) == 1 else f"{name} {names[: i + 1].count(name)}"
            for i, name in enumerate(names)
        ]

    def fit(
        self, data: Any, *, seed: int | None = None, progress: bool = False, **sampling: Any
    ) -> EnsembleFit:
        """Fit every member, and learn the weights. `sampling` goes to the Bayesian members.

        Warns:
            DataWarning: If a member other than the first cannot be fitted to these data, or a
                holdout cannot be used. It is then left out.
        """
        seed, sampling = resolve_seed(seed), checked_sampling(sampling)
        data = allowed_for(as_data(data))
        fit_one = partial(fit_model, seed=seed, progress=progress, sampling=sampling)
        fits: dict[str, BaseFit] = {}
        emergent = emergent_causes(data, pandemic_years(data))
        for label, member in zip(self._labels, self.members, strict=True):
            try:
                if fits and emergent and not getattr(member, "passing_shocks", False):
                    raise DataError(f"It cannot follow {emergent[0]!r}, which begins with a shock.")
                fits[label] = fit_one(member, data)
            except (DataError, FitError, SpecificationError) as error:
                if not fits:
                    raise
                warnings.warn(
                    f"The ensemble leaves out {label}. {error}", DataWarning, stacklevel=2
                )
        evidence, converged = [], True
        for holdout in self.holdouts if len(fits) > 1 else ():
            origin = int(data.years[-1]) - holdout
            try:
                if data.years.size - holdout < _MIN_YEARS:
                    raise DataError(f"That leaves fewer than {_MIN_YEARS} years to fit.")
                if progress:
                    print(f"Refitting up to {origin}, to weigh the members", file=sys.stderr)
                earlier = known_at(data, origin)
                refits = [fit_one(fit.model, earlier) for fit in fits.values()]
                evidence.append(_evidence(refits, data, seed))
            except (DataError, FitError) as error:
                warnings.warn(
                    f"The ensemble's weights cannot be learned from the years after {origin}, so "
                    f"they rest on its prior_weights and any other holdouts. {error}",
                    DataWarning,
                    stacklevel=2,
                )
            else:
                converged &= all(fit.converged for fit in refits)
        stacking = self._stacking(list(fits), evidence).assign_attrs(converged=int(converged))
        return EnsembleFit(self, data, fits, stacking)

    def _stacking(self, labels: list[str], evidence: Sequence[_Evidence]) -> xr.Dataset:
        usual = _DEFAULT_WEIGHTS if self.members == _default_members() else 1.0
        prior = pd.Series(self.prior_weights or usual, self._labels)[labels].to_numpy()
        prior = prior / prior.sum()
        weights, scores = prior, np.full(prior.size, np.nan)
        if evidence:
            matrices, used, held_out = zip(*evidence, strict=True)
            crps = np.average(matrices, axis=0, weights=used)
            shrinkage = self.shrinkage * sum(held_out) / sum(used)
            weights, scores = stacking_weights(crps, prior, shrinkage), np.diag(crps)
        columns = {"weight": weights, "prior_weight": prior, "held_out_crps": scores}
        return xr.Dataset(
            {name: ("member", values) for name, values in columns.items()}, {"member": labels}
        )

    def _simulator(self, fit: EnsembleFit, horizon: int) -> Simulator:
        parts = [member.model._simulator(member, horizon) for member in fit.members.values()]
        weights = fit.weights.to_numpy()
        counts = np.diff(np.round(_SETS * weights.cumsum()).astype(int), prepend=0)
        owner = np.repeat(np.arange(len(parts)), counts)
        own_set = np.concatenate(
            [
                part.parameter_sets[np.arange(count) * part.parameter_sets.size // max(count, 1)]
                for part, count in zip(parts, counts, strict=True)
            ]
        )

        def paths(sets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            return by_owner(lambda m: parts[m].paths, owner[sets], own_set[sets], rng)

        explosive = weights @ [part.attrs.get("explosive_share", 0.0) for part in parts]
        return Simulator(paths, np.arange(_SETS), {"explosive_share": float(explosive)})

    def _restore(self, data: Any, groups: Mapping[str, xr.Dataset]) -> EnsembleFit:
        fits, models = {}, dict(zip(self._labels, self.members, strict=True))
        for i, label in enumerate(groups["stacking"]["member"].to_numpy().tolist()):
            prefix = f"member_{i}_"
            own = {k.removeprefix(prefix): v for k, v in groups.items() if k.startswith(prefix)}
            fits[label] = models[label]._restore(data, own)
        return EnsembleFit(self, data, fits, groups["stacking"])


@dataclass(frozen=True, eq=False, repr=False)
class EnsembleFit(BaseFit):
    """The members' fits to all the data, and their weights.

    Attributes:
        members: Each fit, by its model's name, numbered if two share one.
    """

    members: Mapping[str, BaseFit]
    _stacking: xr.Dataset

    @property
    def weights(self) -> pd.Series:
        """Each member's share of the paths."""
        return self._stacking["weight"].to_series()

    @property
    def converged(self) -> bool:
        """Whether every member converged, in the refits behind the weights too."""
        refits = bool(self._stacking.attrs["converged"])
        return refits and all(fit.converged for fit in self.members.values())

    @property
    def diagnostics(self) -> Diagnostics:
        """The worst of the Bayesian members' diagnostics. Without such a member there are none."""
        found = {
            k: fit.diagnostics for k, fit in self.members.items() if hasattr(fit, "diagnostics")
        }
        if not found:
            raise AttributeError(
                "No member of this ensemble was sampled, so it has no diagnostics."
            )
        return Diagnostics.worst_of(found)

    def summary(self) -> pd.DataFrame:
        """One row a member: its weight, its prior weight, and its own CRPS on the holdouts."""
        return self._stacking.to_dataframe()

    @property
    def _unshocked(self) -> np.ndarray | None:
        shares = [fit._unshocked for fit in self.members.values()]
        if all(share is None for share in shares):
            return None
        pairs = zip(self.weights, shares, strict=True)
        return np.reciprocal(sum(w / (1 if share is None else share) for w, share in pairs))

    def _groups(self) -> dict[str, xr.Dataset]:
        groups = {"stacking": self._stacking}
        for i, fit in enumerate(self.members.values()):
            groups |= {f"member_{i}_{name}": group for name, group in fit._groups().items()}
        return groups

    def _facts(self) -> dict[str, str]:
        shares = ", ".join(f"{label} {weight:.0%}" for label, weight in self.weights.items())
        return super()._facts() | {"weights": shares + "; NOT CONVERGED" * (not self.converged)}


class _Evidence(NamedTuple):
    """The `crps_matrix` of one holdout, and how many of its cells could be used."""

    crps: np.ndarray
    used: int
    held_out: int


def _evidence(fits: Sequence[BaseFit], data: MortalityData | SeriesData, seed: int) -> _Evidence:
    """No member could foresee a shock, an exceptional year or a later coding, so none is used."""
    origin, data = int(fits[0].data.years[-1]), data.select(causes=fits[0].data.causes)
    years = xr.DataArray(data.years, {"year": data.years})
    recoded = [min([y for y in own if y > origin], default=np.inf) for own in data.breaks.values()]
    unusual = [*data.exceptional_years, *pandemic_years(data)]
    fair = (years < xr.DataArray(recoded, dims="cause")) & ~years.isin(unusual)
    errors = np.stack([_errors(fit, data, seed).where(fair) for fit in fits])
    errors = errors.reshape(len(fits), _TRIAL_PATHS, -1).swapaxes(1, 2)
    used = np.isfinite(errors).all(axis=(0, 2))
    if not used.any():
        raise DataError("They are all missing, exceptional or on a later coding.")
    return _Evidence(crps_matrix(list(errors[:, used])), int(used.sum()), used.size)


def _errors(fit: BaseFit, data: MortalityData | SeriesData, seed: int) -> xr.DataArray:
    """Draws less outcomes in the years of `data` after the fit's.

    The series of a table may have any units, so each is measured in its own yearly steps.
    """
    forecast = forecast_to_score(fit, data.years.size - fit.data.years.size, _TRIAL_PATHS, seed)
    held_out = target(*align(forecast, data), standardize=False, seed=seed)
    errors = held_out.draws - held_out.outcome
    if isinstance(fit.data, SeriesData):
        errors /= fit.data.values.diff("year").std("year")
    return errors


def _as_tuple(name: str, values: object) -> tuple[Any, ...]:
    if not isinstance(values, list | tuple | range | np.ndarray):
        raise SpecificationError(f"{name} must be a list, not {values!r}.")
    return tuple(values)
