"""What Lee-Carter and the cause logit share: sums of age patterns times time patterns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy import linalg, sparse

from bayesmort.data.breaks import break_years, classification_index
from bayesmort.data.mortality import MortalityData
from bayesmort.inference.blocks import Block, Values
from bayesmort.models.problems import bilinear_kernel
from bayesmort.models.problems.ages import AFTER_AGES, AgeProblem
from bayesmort.models.problems.first_estimate import first_estimate

if TYPE_CHECKING:
    from bayesmort.models.age_model import BayesianAgeModel


@dataclass(frozen=True, eq=False)
class Pinned:
    """An age pattern for each cause with a smooth Gaussian prior and one weighted sum fixed.

    It is `mean + basis @ raw`, where `raw` (cause, age - 1) is standard normal.
    """

    mean: np.ndarray
    basis: np.ndarray

    @classmethod
    def of(cls, covariance: np.ndarray, weights: np.ndarray, total: float) -> Pinned:
        """Condition N(0, covariance) on `weights[cause] @ pattern = total`."""
        root = np.linalg.cholesky(covariance)
        directions = weights @ root
        mean = total * directions @ root.T / (directions**2).sum(axis=1, keepdims=True)
        return cls(mean, np.stack([root @ linalg.null_space(row[None]) for row in directions]))

    def block(self, name: str, causes: list[str]) -> Block:
        """The block of `raw`."""
        return Block(
            name, {"cause": causes, "contrast": range(self.basis.shape[2])}, order=AFTER_AGES
        )

    def __call__(self, raw: Any) -> Any:
        return self.mean + (self.basis @ raw[..., None])[..., 0] if self.basis.size else self.mean

    def raw(self, pattern: np.ndarray) -> np.ndarray:
        """What gives the nearest pattern to `pattern` (cause, age)."""
        return (np.linalg.pinv(self.basis) @ (pattern - self.mean)[..., None])[..., 0]


class BilinearProblem(AgeProblem):
    """η = level + ICD steps + a subclass's terms in time + loading · path."""

    add_likelihood = staticmethod(bilinear_kernel.add_likelihood)
    posterior_density = staticmethod(bilinear_kernel.posterior_density)

    def __init__(
        self,
        model: BayesianAgeModel,
        data: MortalityData,
        reference: MortalityData,
        *,
        same_loading: bool,
    ) -> None:
        super().__init__(model, data, reference)
        self.first = first_estimate(self.observations, data, same_loading=same_loading)
        self.steps = [(c, year) for c, years in enumerate(data.breaks.values()) for year in years]

    def age_correlation(self, prior: str) -> np.ndarray:
        """Between neighbouring ages, for the prior that gives the years over which it fades."""
        return np.exp(-np.diff(self.data.ages) / self.model._prior(prior))

    def age_covariance(self, scale: float, prior: str, stretch: float = 0.0) -> np.ndarray:
        """Of a smooth pattern over ages, which stand at age + `stretch` · log(1 + age)."""
        places = self.data.ages + stretch * np.log1p(self.data.ages)
        gaps = abs(np.subtract.outer(places, places))
        return scale**2 * np.exp(-gaps / self.model._prior(prior))

    def by_age(self, name: str, mean: np.ndarray | float, scale: float, **more: Any) -> Block:
        """A block (cause, age)."""
        coords = {"cause": self.data.causes, "age": self.data.ages}
        return Block(name, coords, mean, scale, order=np.arange(self.data.ages.size), **more)

    def own_blocks(self) -> list[Block]:
        labels = [f"{self.data.causes[c]} {year}" for c, year in self.steps]
        steps = Block(
            "icd_step",
            {"step": labels, "age": self.data.ages},
            scale=self.model._prior("icd_step_scale"),
            correlation=self.age_correlation("icd_step_span"),
            order=np.arange(self.data.ages.size),
        )
        return [self.by_age("level", self.first.level, self.model._prior("level_scale")), steps]

    def own_arrays(self, values: Values) -> Values:
        return {"level": values["level"], "icd_step": values["icd_step"]}

    def _set_terms(self, in_time: Mapping[str, np.ndarray]) -> None:
        """Fix the terms. `in_time` gives the time pattern of each further array (cause, age)."""
        years, every = self.data.years, np.arange(len(self.data.causes))
        before = [-1.0 * (years < year) for _, year in self.steps]
        self._patterns = {
            "level": (every, np.ones((every.size, years.size))),
            "icd_step": (
                np.array([c for c, _ in self.steps], dtype=int),
                np.reshape(before, (-1, years.size)),
            ),
            **{name: (every, np.tile(time, (every.size, 1))) for name, time in in_time.items()},
        }
        latent = every[: 0 if self.dynamics is None else None]
        causes, times = zip(*self._patterns.values(), strict=True)
        self.terms = bilinear_kernel.Terms(
            cause=np.concatenate([*causes, latent]),
            time=np.vstack([*times, np.zeros((latent.size, years.size))]),
            first=list(self.natural.shapes).index("level"),
            latent=latent.size,
        )
        self.constants = (self.terms,)

    def predictor(self, natural: Values) -> Any:
        total: Any = 0.0
        if self.dynamics is not None:
            total = natural["path"][..., None, :] * natural["loading"].mT[..., None, :, :]
        for name, (causes, time) in self._patterns.items():
            if causes.size:
                owner = np.eye(len(self.data.causes))[causes]
                total = total + (natural[name].mT[..., None, :, :] * time.T[:, None]) @ owner
        return total

    def jacobian(self, flat: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        cause, time, first, latent = self.terms
        shape = self.data.deaths.shape[::-1]
        cells = np.arange(np.prod(shape)).reshape(shape)
        places = self.natural.cuts()[first] + np.arange(cause.size * shape[1]).reshape(
            -1, shape[1], 1
        )
        entries = []
        if latent:
            path = self.natural.positions("path").T
            time = np.vstack([time[:-latent], flat[path]])
            entries.append(np.broadcast_arrays(flat[places[-latent:]], cells, path[:, None]))
        entries.append(np.broadcast_arrays(time[:, None], cells[cause], places))
        predictor = np.zeros(shape)
        np.add.at(predictor, cause, flat[places] * time[:, None])
        values, rows, columns = (
            np.concatenate(part).ravel() for part in zip(*entries, strict=True)
        )
        return predictor, sparse.csr_array((values, (rows, columns)), (cells.size, flat.size))

    def _reported(self, natural: Values, **by_age: np.ndarray) -> xr.Dataset:
        """Arrays (sample, cause, age) under their names, with δ and the dispersions."""
        data = self.data
        own = xr.Dataset(
            {name: (("sample", "age", "cause"), values.mT) for name, values in by_age.items()}
            | self._dispersion(natural),
            coords={"year": data.years, "age": data.ages, "cause": data.causes},
        )
        starts = np.array([data.years[0], *break_years(data.breaks)])
        delta = np.zeros((len(natural["level"]), starts.size, *data.deaths.shape[1:]))
        for j, (c, year) in enumerate(self.steps):
            earlier = classification_index(np.array(year), starts[1:].tolist())
            delta[:, :earlier, :, c] -= natural["icd_step"][:, j, None]
        own["delta"] = ("sample", "classification", "age", "cause"), delta
        return own.assign_coords(classification=starts)
