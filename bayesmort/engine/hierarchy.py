"""The posterior of a hierarchy's scales, with every path integrated out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from bayesmort._random import stream
from bayesmort.dynamics.hierarchy import FLAT, Scale, Terms
from bayesmort.engine.hierarchy_kernel import Blocks, data_pulls, hierarchy_density
from bayesmort.inference.sampling import Density


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """Yearly estimates of several populations, and the priors of their dynamics.

    Attributes:
        estimates, variances: (population, year, component). A missing one has an infinite variance.
        countries: The positions of each one's populations: one or two.
        sexes: (population,), the loading on the sex term.
        flat: (population,), whether nothing is assumed of its level.
        shocked: (year,), the size of its shock.
    """

    estimates: np.ndarray
    variances: np.ndarray
    countries: Sequence[Sequence[int]]
    sexes: np.ndarray
    flat: np.ndarray
    shocked: np.ndarray
    scales: Mapping[str, Scale]

    @property
    def size(self) -> int:
        return int(self._free.sum())

    def values(self, z: np.ndarray) -> dict[str, np.ndarray]:
        """The scales by name, from standard normal coordinates (..., size)."""
        centres, spreads = self._prior
        logs = np.zeros((*z.shape[:-1], centres.size), z.dtype) + centres
        logs[..., self._free] += spreads[self._free] * z
        parts = np.split(np.exp(logs), np.cumsum(self._sizes)[:-1], axis=-1)
        found = {
            name: part.reshape(z.shape[:-1] + scale.median.shape)
            for (name, scale), part in zip(self.scales.items(), parts, strict=True)
        }
        return found | {"shock_fading": found["shock_fading"] / (1 + found["shock_fading"])}

    def density(
        self, centre: np.ndarray | None = None, root: np.ndarray | None = None, exact: bool = False
    ) -> Density:
        """The log density of w, where z = centre + root w, and its gradient.

        Unless `exact`, a small part of the gradient is estimated from a few fixed directions, and
        is right only at the centre. The sampler accepts by the density, which is always exact.
        """
        centre = np.zeros(self.size) if centre is None else centre
        root, zero = np.eye(self.size) if root is None else root, np.zeros(self.size)
        # Each country has about a 1/n share of the shared paths, so fewer serve as n grows.
        size, count = 2 * self.shocked.size, len(self.countries)
        needed, given = -(-4 * size // count**2), (centre, root, *self._natural, self._blocks)

        def whole(w: np.ndarray) -> tuple[float, np.ndarray]:
            return hierarchy_density(w, *given, np.zeros((size, 0)), zero)

        if exact or needed >= size:
            return whole
        probes = stream(0).choice([-1.0, 1.0], (size, count * needed)) / np.sqrt(needed)
        correction = whole(zero)[1] - hierarchy_density(zero, *given, probes, zero)[1]
        return lambda w: hierarchy_density(w, *given, probes, correction)

    def mode(self) -> np.ndarray:
        """The most probable coordinates."""
        density = self.density(exact=True)

        def loss(z: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = density(z)
            return -value, -gradient

        bounds, start = [(-8, 8)] * self.size, np.zeros(self.size)
        return optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds).x

    def whitening(self) -> tuple[np.ndarray, np.ndarray]:
        """The mode, and the root that makes w near standard normal."""
        mode, step, density = self.mode(), 0.01, self.density()
        moved = np.array([density(mode + each)[1] for each in step * np.eye(self.size)])
        curvature = (density(mode)[1] - moved) / step
        sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        return mode, np.ascontiguousarray(axes / np.sqrt(np.maximum(sizes, 1)))

    def pulls(self, values: Mapping[str, np.ndarray], estimates: np.ndarray) -> np.ndarray:
        """The precision of `estimates` (draw, population, year, component) times them.

        Whatever was integrated out has as its mean its covariance with them, times this.
        """
        found = []
        for logs, own in zip(_logs(values), estimates * np.isfinite(self.variances), strict=True):
            data = np.ascontiguousarray(np.moveaxis(self._by_block(own, 0), -1, 0))
            found.append(np.moveaxis(data_pulls(logs, self._blocks._replace(data=data)), 0, -1))
        return np.array(found)[:, *self._places]

    @cached_property
    def _natural(self) -> tuple[np.ndarray, np.ndarray]:
        """The kernel's parameters are linear in z: their offset, and the matrix."""
        logs = _logs(self.values(np.eye(self.size + 1, self.size, -1)))
        return logs[0], np.ascontiguousarray((logs[1:] - logs[0]).T)

    @cached_property
    def _blocks(self) -> Blocks:
        seen = np.isfinite(self.variances)
        data = self._by_block(np.where(seen, self.estimates, 0), 0)
        noise = self._by_block(np.where(seen, self.variances, -1), -1)
        loadings = self._by_block(np.column_stack([np.ones(self.sexes.size), self.sexes]), 0)
        noise[0], loadings[0] = 0, np.eye(2)
        data, noise = (np.ascontiguousarray(np.moveaxis(x, -1, 0)) for x in (data, noise))
        return Blocks(
            data, noise, loadings, FLAT * self._by_block(self.flat, 0), self.shocked**2, FLAT
        )

    def _by_block(self, values: np.ndarray, fill: float) -> np.ndarray:
        """(block, 2, ...) from (population, ...)."""
        result = np.full((len(self.countries) + 1, 2, *values.shape[1:]), float(fill))
        result[self._places] = values
        return result

    @cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """The block of each population, and its place there."""
        found = {p: (b, i) for b, own in enumerate(self.countries, 1) for i, p in enumerate(own)}
        blocks, places = np.transpose([found[p] for p in sorted(found)])
        return blocks, places

    @cached_property
    def _prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation of every logarithm."""
        centres = [
            (special.logit if name == "shock_fading" else np.log)(scale.median).ravel()
            for name, scale in self.scales.items()
        ]
        spreads = [scale.spread.ravel() for scale in self.scales.values()]
        return np.concatenate(centres), np.concatenate(spreads)

    @cached_property
    def _sizes(self) -> list[int]:
        return [scale.median.size for scale in self.scales.values()]

    @cached_property
    def _free(self) -> np.ndarray:
        return self._prior[1] > 0


def _logs(values: Mapping[str, np.ndarray]) -> np.ndarray:
    """The kernel's parameters (draw, parameter)."""
    fading, lives = values["shock_fading"], [values[f"{k}_life"] for k in ("trend", "slope", "gap")]
    variances = np.concatenate(Terms.of(values)[:5], axis=-1).reshape(len(fading), -1)
    parts = [*lives, fading / (1 - fading), values["country_scale"] ** 2, variances]
    return np.log(np.column_stack(parts), order="C")
