"""A model bound to data: the one description from which sampler, PyMC graph and prior all work."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.dynamics import conjugate
from bayesmort.dynamics.parameters import parameters, simulate_path
from bayesmort.dynamics.standardised import Dynamics
from bayesmort.inference.blocks import AffineMap, Block, Layout, Values
from bayesmort.inference.sampling import Density
from bayesmort.inference.whitening import Whitening


class Problem(ABC):
    """Free parameters θ, the natural arrays that are affine in them, and the density of those.

    The natural arrays start with those of the dynamics and `path` (year, series), the factors that
    follow the dynamics.
    """

    dynamics: Dynamics

    @abstractmethod
    def blocks(self) -> list[Block]:
        """The free parameters, besides those of the dynamics."""

    @abstractmethod
    def arrays(self, values: Values) -> Values:
        """`path` and the model's own natural arrays. It must work on PyTensor variables too."""

    @abstractmethod
    def precondition(self) -> tuple[Whitening, Density]:
        """Whitened coordinates, and the compiled log posterior in them."""

    @abstractmethod
    def report(self, values: Values, natural: Values) -> tuple[xr.Dataset, np.ndarray, Any]:
        """The model's own variables along `sample`, the reported path, and its change of unit."""

    @abstractmethod
    def observe(self, values: Values, path: np.ndarray, rng: np.random.Generator) -> xr.DataArray:
        """Simulate data (sample, ...) from prior draws and their `path`."""

    @abstractmethod
    def add_to_graph(self, values: dict[str, Any], *, collapsed: bool) -> None:
        """Add the path's density and the observations to the current PyMC model."""

    @cached_property
    def layout(self) -> Layout:
        return Layout([*self.dynamics.blocks(), *self.blocks()])

    @cached_property
    def natural(self) -> AffineMap:
        return AffineMap.of(lambda v: {**self.dynamics.natural(v), **self.arrays(v)}, self.layout)

    def posterior(
        self,
        theta: np.ndarray,
        rng: np.random.Generator,
        coefficients: conjugate.Coefficients | None = None,
        path: np.ndarray | None = None,
    ) -> xr.Dataset:
        """Every reported variable from θ (sample, size), drawing the coefficients if not given."""
        natural = self.natural(theta) | ({} if path is None else {"path": path})
        given = conjugate.conditionals_of(self.dynamics, natural)
        if coefficients is None:
            coefficients = conjugate.draw_posterior(self.dynamics, given, rng)
        own, reported, unit = self.report(self.layout.split(theta), natural)
        return own.merge(parameters(self.dynamics, natural, coefficients, given, reported, unit))

    def prior(self, count: int, rng: np.random.Generator) -> xr.Dataset:
        """Draws of the reported variables from the prior, with the data that each gives."""
        theta = self.layout.draw(count, rng)
        natural = self.natural(theta)
        coefficients = conjugate.draw_prior(self.dynamics, count, rng)
        path = simulate_path(self.dynamics, natural, coefficients, natural["path"][:, 0], rng)
        observed = self.observe(self.layout.split(theta), path, rng)
        draws = self.posterior(theta, rng, coefficients, path).drop_vars("rank_probability")
        return draws.assign({observed.name: observed})
