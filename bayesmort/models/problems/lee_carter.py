"""Lee-Carter bound to data."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy import sparse

from bayesmort.data.breaks import classification_index
from bayesmort.data.mortality import MortalityData
from bayesmort.inference.blocks import Block, Values
from bayesmort.inference.whitening import Shear
from bayesmort.models.problems.bilinear import BilinearProblem, Pinned

if TYPE_CHECKING:
    from bayesmort.models.lee_carter import LeeCarter

# β changes about as much from age 0 to 5 as from 40 to 90, so its prior stretches the young ages.
_CHILDHOOD = 40.0


class LeeCarterProblem(BilinearProblem):
    """Sampled with β's component along its first estimate fixed, and reported with Σβ = 1.

    Sampling with Σβ = 1 would fail for causes whose β changes sign and adds up to nearly nothing.
    """

    def __init__(self, model: LeeCarter, data: MortalityData, reference: MortalityData) -> None:
        super().__init__(model, data, reference, same_loading=False)
        first = self.first
        along = first.weight * first.loading
        covariance = self.age_covariance(model._prior("beta_scale"), "beta_span", _CHILDHOOD)
        self.loading = Pinned.of(covariance, along, 1.0)
        self._follow_dynamics(
            first.path, first.scale, dim="cause", labels=data.causes, log_rate_effect=along.sum(1)
        )
        self._set_terms({})
        start = {"later_path": first.path[1:], "icd_step": first.steps}
        self._prepare(start | {"loading_raw": self.loading.raw(first.loading)})
        self.whitening = replace(self.whitening, shear=self._shear())

    def _shear(self) -> Shear:
        """Let α and δ absorb β times κ's mean in each classification.

        The data fix those sums far better than their parts, and the product bends that ridge.
        """
        loadings, path = (self.natural.positions(name) for name in ("loading", "path"))
        levels, steps = self.layout.positions("level"), iter(self.layout.positions("icd_step"))
        factors = [self.natural.matrix[loadings.ravel()]]
        triples: list[list[np.ndarray]] = []
        for c, years in enumerate(self.data.breaks.values()):
            member = np.eye(len(years) + 1)[classification_index(self.data.years, years)].T
            means = member / member.sum(axis=1, keepdims=True)
            weights = sparse.csr_array(np.vstack([means[-1], np.diff(means, axis=0)]))
            factors.append(weights @ self.natural.matrix[path[:, c]])
            for targets in (levels[c], *islice(steps, len(years))):
                own = loadings[c] - loadings[0, 0]
                triples.append([targets, own, np.full(own.size, loadings.size + len(triples))])
        return Shear(sparse.vstack(factors, format="csr"), np.hstack(triples))

    def own_blocks(self) -> list[Block]:
        return [*super().own_blocks(), self.loading.block("loading_raw", self.data.causes)]

    def own_arrays(self, values: Values) -> Values:
        return {**super().own_arrays(values), "loading": self.loading(values["loading_raw"])}

    def report(self, values: Values, natural: Values) -> tuple[xr.Dataset, np.ndarray, Any]:
        path, loading = natural["path"], natural["loading"]
        unit = loading.sum(axis=2)
        alpha = natural["level"] + loading * path[:, -1, :, None]
        own = self._reported(natural, alpha=alpha, beta=loading / unit[..., None])
        kappa = (path - path[:, -1:]) * unit[:, None]
        return own.assign(kappa=(("sample", "year", "cause"), kappa)), kappa, unit
