"""Innovations whose distribution a user has written in PyMC."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.pytensorf import reseed_rngs
from pytensor.graph import clone_replace

from bayesmort.errors import SpecificationError
from bayesmort.inference.arrays import Values
from bayesmort.inference.interpreter import uncompiled


class Innovations:
    """The law of one year's standardised innovations, which `define` gives in the current model.

    Attributes:
        parameters: The variables that `define` added to the model, by their names within it.
    """

    def __init__(self, define: Callable[[int], Any], series: int) -> None:
        graph = pm.modelcontext(None)
        known = len(graph.free_RVs)
        law = define(series)
        valid = hasattr(getattr(getattr(law, "owner", None), "op", None), "ndim_supp")
        if not valid or law in graph.basic_RVs or not law.dtype.startswith("float"):
            raise SpecificationError(
                "innovations must return a continuous distribution without a name, such as "
                f"pm.StudentT.dist(nu=3), not {law!r}."
            )
        with uncompiled():
            shape = tuple(law.shape.eval())
        if shape not in ((), (series,)):
            raise SpecificationError(
                f"The innovations are one year's, so they are one number or {series}, one a "
                f"series. Their shape is {tuple(map(int, shape))}."
            )
        self._law = law if shape else change_dist_size(law, (series,))
        self.parameters = {graph.name_of(v.name): v for v in graph.free_RVs[known:]}
        self._series = series
        self._drawers: dict[int, Any] = {}

    @classmethod
    def apart(cls, define: Callable[[int], Any], series: int) -> "Innovations":
        """Make the law by itself, outside any model."""
        with pm.Model(model=None):
            return cls(define, series)

    def logp(self, noise: Any, values: Values) -> Any:
        """The log density of each year of `noise` (year, series), given `values` by name."""
        law = clone_replace(self._law, {v: values[name] for name, v in self.parameters.items()})
        density = pm.logp(law, noise, warn_rvs=False)
        return density.sum(axis=1) if density.ndim > 1 else density

    def witness(self, values: Values) -> np.ndarray:
        """A few log densities, which change if the law does."""
        noise = np.linspace(-3, 3, 7)[:, None] * np.ones(self._series)
        given = {name: pt.as_tensor(values[name]) for name in self.parameters}
        with uncompiled():
            return self.logp(noise, given).eval()

    def draw(self, values: Any, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
        """Draw innovations (draw, year, series) in `shape`, given draws of the parameters."""
        count, years = shape
        if years not in self._drawers:
            inputs = [variable.type() for variable in self.parameters.values()]
            law = change_dist_size(self._law, (years,), expand=True)
            law = clone_replace(law, dict(zip(self.parameters.values(), inputs, strict=True)))
            with uncompiled():
                self._drawers[years] = pm.compile(inputs, law, on_unused_input="ignore")
        function, draws = self._drawers[years], [np.asarray(values[k]) for k in self.parameters]
        streams = [x for x in function.get_shared() if "Generator" in type(x.type).__name__]
        reseed_rngs(streams, int(rng.integers(2**31)))
        return np.array([function(*(x[i] for x in draws)) for i in range(count)])
