"""What every model of several populations shares, Bayesian or classical."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._files import PathLike
from bayesmort._random import resolve_seed
from bayesmort.data.mortality import MortalityData
from bayesmort.data.populations import Populations, padded
from bayesmort.errors import (
    BayesmortError,
    DataError,
    OutputError,
    unknown_name,
)
from bayesmort.fitting.base import BaseFit
from bayesmort.fitting.display import Displayed
from bayesmort.fitting.given import require_populations
from bayesmort.forecasting.conditions import Given
from bayesmort.forecasting.forecast import Forecast
from bayesmort.forecasting.pandemics import Pandemics
from bayesmort.forecasting.simulation import Simulator


class JointModel(ABC):
    """A model of the populations' totals. One with causes gets a fit by cause as well."""

    name: ClassVar[str]

    @abstractmethod
    def _total(self, fit: Any, place: int, horizon: int) -> Simulator:
        """One population's future total.

        Its `paths` get the same generator in every population, and take only a seed from it. A
        stream of that seed is then shared by all who ask for it, so the populations can be
        simulated apart and still be one future.
        """

    @abstractmethod
    def _fitted_total(self, fit: Any, place: int) -> Simulator:
        """One population's fitted total, from its own first year."""

    @abstractmethod
    def _added_up(self, part: Any, causes: Simulator, total: Simulator) -> Simulator:
        """The paths of the `causes` of a population's fit `part`, made to add up to `total`."""

    def _simulator(self, fit: Member, horizon: int) -> Simulator:
        total = self._total(fit.joint, fit.place, horizon)
        total = replace(total, attrs={**total.attrs, "joint": fit.joint._mark})
        if (part := fit.joint.causes.get(fit.label)) is None:
            return total
        gap = int(fit.data.years[-1] - part.data.years[-1])
        causes = part.model._simulator(part, gap + horizon)

        def paths(sets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            # A spawned generator leaves its parent as it is in a population without causes.
            return causes.paths(sets, rng.spawn(fit.place + 1)[-1])[:, gap:]

        return self._added_up(part, replace(causes, paths=paths), total)

    def _fitted(self, fit: Member) -> Simulator:
        if (part := fit.joint.causes.get(fit.label)) is not None:
            own = cast(Any, part.model)._fitted(part)
            gap = ((0, 0), (0, fit.data.years.size - part.data.years.size), (0, 0), (0, 0))
            return replace(own, paths=lambda *given: np.pad(own.paths(*given), gap, "edge"))
        return self._fitted_total(fit.joint, fit.place)


def by_cause(data: Populations, fit: Callable[[int, MortalityData], Any]) -> dict[str, Any]:
    """By label, the result of `fit(place, data)` for each population that has several causes."""
    found = {}
    for place, (label, own) in enumerate(data.items()):
        if len(own.causes) > 1:
            try:
                found[label] = fit(place, own)
            except DataError as error:
                raise DataError(
                    f"The causes of {label} cannot be fitted. {error} Or give its total()."
                ) from error
    return found


def cause_groups(groups: Mapping[str, xr.Dataset], place: int) -> dict[str, xr.Dataset]:
    """The saved groups of one population's fit by cause, without their prefix."""
    start = f"causes_{place}_"
    return {k.removeprefix(start): group for k, group in groups.items() if k.startswith(start)}


class _UnknownPopulation(BayesmortError, KeyError):
    __str__ = BayesmortError.__str__


@dataclass(frozen=True, eq=False, repr=False)
class JointFit(Displayed, Mapping[str, "Member"]):
    """A fit of several populations. `fit[label]` is one's part, and answers to any fit's calls.

    Attributes:
        causes: By label, the fits by cause, whose forecasts add up to the joint totals.
    """

    model: JointModel
    data: Populations
    causes: Mapping[str, Any] = field(default_factory=dict, kw_only=True)

    __eq__, __hash__ = object.__eq__, object.__hash__

    @property
    @abstractmethod
    def converged(self) -> bool:
        """Whether every sampler or optimiser met its criteria."""

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """A table of the parameters."""

    @abstractmethod
    def _groups(self) -> dict[str, xr.Dataset]:
        """What to save of the totals' model, by NetCDF group."""

    def forecast(
        self,
        horizon: int,
        *,
        draws: int = 2000,
        seed: int | None = None,
        paths_per_set: int = 1,
        pandemics: Pandemics | None = None,
        given: Given | None = None,
        covariates: Any = None,
    ) -> dict[str, Forecast]:
        """Forecast, by label, the `horizon` years after the last year of any population.

        Draw i is one future for all of them. The arguments are those of any fit's `forecast`, but
        a condition names its population: `given={"women": {"e65": {2050: 24}}}`.
        """
        options: Any = {"paths_per_set": paths_per_set, "pandemics": pandemics, "given": given}
        options["covariates"] = covariates
        return next(
            self.forecast_chunks(horizon, draws=draws, chunk_size=draws, seed=seed, **options)
        )

    def forecast_chunks(
        self, horizon: int, *, draws: int, seed: int | None = None, **options: Any
    ) -> Iterator[dict[str, Forecast]]:
        """The scenarios of `forecast`, `chunk_size` draws at a time, for when memory is short."""
        require_populations(options.get("given"), next(iter(self.values())))
        seed = resolve_seed(seed)
        own = [x.forecast_chunks(horizon, draws=draws, seed=seed, **options) for x in self.values()]
        return (dict(zip(self, chunks, strict=True)) for chunks in zip(*own, strict=True))

    def save(self, path: PathLike) -> None:
        """Write the fit, its data and its specification as one NetCDF file, atomically."""
        from bayesmort.fitting.storage import write_fit

        groups = self._groups()
        for label, part in self.causes.items():
            groups |= {f"causes_{self[label].place}_{k}": x for k, x in part._groups().items()}
        write_fit(path, self.model, self.data, groups)

    def __getitem__(self, label: str) -> Member:
        if label not in self.data:
            raise _UnknownPopulation(unknown_name("population", label, list(self.data)))
        return self._members[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self.data)

    def __len__(self) -> int:
        return len(self.data)

    @property
    def _member(self) -> type[Member]:
        return Member

    @cached_property
    def _members(self) -> dict[str, Member]:
        model, end = cast(Any, self.model), self.data.years[-1] + 1
        return {
            label: self._member(
                model, padded(own, np.arange(own.years[0], end)), self, label, place
            )
            for place, (label, own) in enumerate(self.data.items())
        }

    @cached_property
    def _mark(self) -> str:
        """A hash that every copy of this fit shares, to tell which forecasts belong together."""
        digest = hashlib.sha256()
        for values in next(iter(self._groups().values())).values():
            digest.update(values.to_numpy().ravel()[:1000].tobytes())
        return digest.hexdigest()[:12]


@dataclass(frozen=True, eq=False, repr=False)
class Member(BaseFit):
    """One population of a joint fit. Its data run to the last year of any, with missing counts.

    With the same horizon, draws and seed, its forecast is that of the joint fit.
    """

    joint: JointFit
    label: str
    place: int

    @property
    def converged(self) -> bool:
        """Whether the joint fit converged."""
        return self.joint.converged

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes of the joint fit."""
        return getattr(self.joint, "notes", ())

    def summary(self) -> pd.DataFrame:
        """The joint fit's table of parameters."""
        return self.joint.summary()

    def _groups(self) -> dict[str, xr.Dataset]:
        raise OutputError(
            f"{self.label} is part of a joint fit. Save that, as fit.joint.save(path)."
        )

    def _facts(self) -> dict[str, str]:
        return {"population": self.label} | self.joint._facts()
