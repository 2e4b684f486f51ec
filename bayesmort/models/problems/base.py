"""A model bound to data: the one description from which sampler, PyMC graph and prior all work."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.breaks import Breaks
from bayesmort.dynamics import conjugate
from bayesmort.dynamics.parameters import parameters, simulate_path
from bayesmort.dynamics.standardised import Dynamics
from bayesmort.inference.blocks import AffineMap, Block, Layout, Values
from bayesmort.inference.sampling import Density
from bayesmort.inference.whitening import Whitening


def hidden_changes(years: np.ndarray, breaks: Breaks, seen: np.ndarray) -> np.ndarray:
    """The changes that no cause shows, given the years (year, cause) in which each was `seen`."""
    broken = np.transpose([np.isin(years[1:], listed) for listed in breaks.values()])
    return (broken | ~seen[1:] | ~seen[:-1]).all(axis=1)


class Problem(ABC):
    """Free parameters θ, the natural arrays that are affine in them, and the density of those.

    The natural arrays start with those of the dynamics and `path` (year, series), the factors that
    follow the dynamics. A model without such factors has neither.
    """

    dynamics: Dynamics | None
    whitening: Whitening

    @abstractmethod
    def blocks(self) -> list[Block]:
        """The free parameters, besides those of the dynamics."""

    @abstractmethod
    def arrays(self, values: Values) -> Values:
        """`path` and the model's own natural arrays. It must work on PyTensor variables too."""

    @abstractmethod
    def density(self) -> Density:
        """The compiled log posterior, in the coordinates of `whitening`."""

    @abstractmethod
    def report(self, values: Values, natural: Values) -> tuple[xr.Dataset, np.ndarray, Any]:
        """The model's own variables along `sample`, the reported path, and its change of unit."""

    @abstractmethod
    def observe(self, values: Values, natural: Values, rng: np.random.Generator) -> xr.DataArray:
        """Simulate data (sample, ...) from prior draws."""

    @abstractmethod
    def add_to_graph(self, values: dict[str, Any], *, collapsed: bool) -> None:
        """Add the path's density and the observations to the current PyMC model."""

    def all_blocks(self) -> list[Block]:
        """Every free parameter."""
        return [*(self.dynamics.blocks() if self.dynamics else ()), *self.blocks()]

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.all_blocks())

    @cached_property
    def natural(self) -> AffineMap:
        def arrays(values: Values) -> Values:
            return {
                **(self.dynamics.natural(values) if self.dynamics else {}),
                **self.arrays(values),
            }

        return AffineMap.of(arrays, self.layout)

    def posterior(
        self,
        theta: np.ndarray,
        rng: np.random.Generator,
        coefficients: conjugate.Coefficients | None = None,
    ) -> xr.Dataset:
        """Every reported variable from θ (sample, size), drawing the coefficients if not given."""
        return self._described(theta, self.natural(theta), rng, coefficients)

    def prior(self, count: int, rng: np.random.Generator) -> xr.Dataset:
        """Draws of the reported variables from the prior, with the data that each gives."""
        theta, coefficients = self.layout.draw(count, rng), None
        natural = self.natural(theta)
        if self.dynamics:
            coefficients = conjugate.draw_prior(self.dynamics, count, rng)
            first = natural["path"][:, 0]
            natural["path"] = simulate_path(self.dynamics, natural, coefficients, first, rng)
        observed = self.observe(self.layout.split(theta), natural, rng)
        draws = self._described(theta, natural, rng, coefficients)
        return draws.drop_vars("rank_probability", errors="ignore").assign(
            {observed.name: observed}
        )

    def _described(
        self,
        theta: np.ndarray,
        natural: Values,
        rng: np.random.Generator,
        coefficients: conjugate.Coefficients | None,
    ) -> xr.Dataset:
        own, path, unit = self.report(self.layout.split(theta), natural)
        if not self.dynamics:
            return own
        given = conjugate.conditionals_of(self.dynamics, natural)
        if coefficients is None:
            coefficients = conjugate.draw_posterior(self.dynamics, given, rng)
        return own.merge(parameters(self.dynamics, natural, coefficients, given, path, unit))
