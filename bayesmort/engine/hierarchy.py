"""The posterior of a hierarchy's scales, with every path integrated out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, sparse, special

from bayesmort._random import stream
from bayesmort.dynamics.hierarchy import FLAT, Scale, Terms
from bayesmort.engine.hierarchy_kernel import Blocks, hierarchy_density
from bayesmort.engine.stacked_kernel import Stack, stacked_density
from bayesmort.errors import FitError
from bayesmort.inference.sampling import Density

_COUNTRY_GROUPS = 8
# Up to this many populations, one filter for them all is quicker than one for each country.
_FEW = 8
# The relative step of a difference in a scale.
_STEP = 1e-7
# The priors alone give a curvature of 1, so at this slope the mode is about as near.
_SEARCH = {"gtol": 0.01}


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """Yearly estimates of several populations, and the priors of their dynamics.

    Attributes:
        estimates, variances: (population, year, component). A missing one has an infinite variance.
        countries: The positions of each one's populations: one or two.
        sexes: (population,), the loading on the sex term.
        flat: (population,), whether nothing is assumed of its level.
        shocked: (year,), the size of each year's shock.
        scales: The prior of each scale, of which the last is `country_scale`.
        regressors: (estimate, effect). The effects are standard normal, and follow the scales in z.
        start: Where the search for the mode starts, if not at the priors' medians.
    """

    estimates: np.ndarray
    variances: np.ndarray
    countries: Sequence[Sequence[int]]
    sexes: np.ndarray
    flat: np.ndarray
    shocked: np.ndarray
    scales: Mapping[str, Scale]
    regressors: sparse.csr_array
    start: np.ndarray | None = None

    @property
    def size(self) -> int:
        return self._scale_count + self.regressors.shape[1]

    @cached_property
    def _scale_count(self) -> int:
        return int(self._free.sum())

    def values(self, z: np.ndarray) -> dict[str, np.ndarray]:
        """The scales by name, from standard normal coordinates (..., size)."""
        centres, spreads = self._prior
        logs = np.zeros((*z.shape[:-1], centres.size), z.dtype) + centres
        logs[..., self._free] += spreads[self._free] * z[..., : self._scale_count]
        found = self._named(np.exp(logs))
        return found | {"shock_fading": found["shock_fading"] / (1 + found["shock_fading"])}

    def density(
        self, centre: np.ndarray | None = None, root: np.ndarray | None = None, exact: bool = False
    ) -> Density:
        """The log density of w, where z = centre + root w, and its gradient.

        Unless `exact`, a small part of the gradient is estimated from a few fixed directions, and
        is right only at the centre. The sampler accepts by the density, which is always exact.
        """
        centre = np.zeros(self.size) if centre is None else centre
        axes = sparse.eye_array(self.size) if root is None else root
        # Each country has about a 1/n share of the shared paths, so fewer serve as n grows.
        size, count = 2 * self.shocked.size, len(self.countries)
        needed, probes, correction = -(-4 * size // count**2), np.zeros((size, 0)), 0 * centre
        if not exact and needed < size and self.sexes.size > _FEW:
            correction = self._at(centre, probes)[1]
            probes = stream(0).choice([-1.0, 1.0], (size, count * needed)) / np.sqrt(needed)
            correction -= self._at(centre, probes)[1]

        def density(w: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self._at(centre + axes @ w, probes)
            return value, axes.T @ (gradient + correction)

        return density

    @cached_property
    def mode(self) -> np.ndarray:
        """The most probable coordinates."""
        density = self.density(exact=True)

        def loss(z: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = density(z)
            return -value, -gradient

        start = np.zeros(self.size) if self.start is None else self.start
        # With bounds its first step would be the whole gradient, to where nothing is finite.
        return optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=_SEARCH).x

    def whitening(self) -> tuple[np.ndarray, np.ndarray]:
        """The mode, and the `root` that makes w near standard normal, where z = mode + root w."""
        mode, step, density, each = self.mode, 0.01, self.density(), np.eye(self.size)
        slope, curvature = density(mode)[1], np.zeros(each.shape)
        # Countries' own scales hardly bear on each other, so many are moved at once.
        count = np.count_nonzero(self.scales["country_scale"].spread)
        own = np.arange(self._scale_count - count, self._scale_count)
        for place in np.delete(np.arange(self.size), own):
            moved = density(mode + step * each[place])[1]
            curvature[place] = curvature[:, place] = (slope - moved) / step
        for group in np.array_split(own, _COUNTRY_GROUPS)[:count]:
            moved = density(mode + step * each[group].sum(axis=0))[1]
            curvature[group, group] = (slope - moved)[group] / step
        if not np.isfinite(curvature).all():
            raise FitError(
                "The joint model has no finite density near the medians of its priors. Give any "
                "extreme prior, such as a life of billions of years, a more moderate value."
            )
        sizes, axes = np.linalg.eigh(curvature)
        return mode, np.ascontiguousarray(axes / np.sqrt(np.maximum(sizes, 1)))

    def pulls(self, values: Mapping[str, np.ndarray], estimates: np.ndarray) -> np.ndarray:
        """The precision of `estimates` (draw, population, year, component) times them.

        Whatever was integrated out has as its mean its covariance with them, times this.
        """
        each = zip(_logs(values), estimates, strict=True)
        return np.array([self._kernel(logs, own, np.zeros((0, 0)), False)[2] for logs, own in each])

    def likelihood(
        self, values: Mapping[str, np.ndarray], estimates: np.ndarray
    ) -> tuple[float, dict[str, np.ndarray], np.ndarray]:
        """The log density of `estimates` at some scales, and its slopes in them and in the mean."""
        flat = np.concatenate([np.ravel(values[name]) for name in self.scales])
        logs = _logs(self._named(flat * (1 - _STEP * np.eye(flat.size + 1, flat.size, -1))))
        value, gradient, pulls = self._kernel(logs[0], estimates, np.zeros((0, 0)), True)
        return value, self._named((logs[0] - logs[1:]) @ gradient / (_STEP * flat)), pulls

    def _named(self, flat: np.ndarray) -> dict[str, np.ndarray]:
        ends = np.cumsum([scale.median.size for scale in self.scales.values()])
        parts = np.split(flat, ends[:-1], axis=-1)
        return {
            name: part.reshape(flat.shape[:-1] + scale.median.shape)
            for (name, scale), part in zip(self.scales.items(), parts, strict=True)
        }

    def _at(self, z: np.ndarray, probes: np.ndarray) -> tuple[float, np.ndarray]:
        (offset, matrix), count, estimates = self._natural, self._scale_count, self.estimates
        if effects := z.size > count:
            estimates = estimates - (self.regressors @ z[count:]).reshape(estimates.shape)
        value, gradient, pulls = self._kernel(offset + matrix @ z[:count], estimates, probes, True)
        gradient = gradient @ matrix
        if effects:
            gradient = np.append(gradient, pulls.ravel() @ self.regressors)
        return value - z @ z / 2, gradient - z

    def _kernel(
        self, logs: np.ndarray, estimates: np.ndarray, probes: np.ndarray, with_gradient: bool
    ) -> tuple[float, np.ndarray, np.ndarray]:
        if self.sexes.size <= _FEW:
            data = np.ascontiguousarray(estimates.transpose(2, 0, 1))
            value, gradient, pulls = stacked_density(logs, data, self._stack)
            return value, gradient, pulls.transpose(1, 2, 0)
        data = self._by_block(np.where(np.isfinite(self.variances), estimates, 0), 0)
        blocks = self._blocks._replace(data=np.ascontiguousarray(np.moveaxis(data, -1, 0)))
        value, gradient, pulls = hierarchy_density(logs, blocks, probes, with_gradient)
        return value, gradient, np.moveaxis(pulls, 0, -1)[self._places]

    @cached_property
    def _natural(self) -> tuple[np.ndarray, np.ndarray]:
        """The offset and the matrix that give the kernel's parameters, which are linear in z."""
        logs = _logs(self.values(np.eye(self._scale_count + 1, self._scale_count, -1)))
        return logs[0], np.ascontiguousarray((logs[1:] - logs[0]).T)

    @cached_property
    def _stack(self) -> Stack:
        blocks, sexes = np.append(0, self._places[0]), np.append(0, self.sexes)
        shares = [np.diag(blocks == 0), np.outer(sexes, sexes), np.diag(blocks > 0)]
        shares += [np.outer(blocks == b, blocks == b) for b in range(1, len(self.countries) + 1)]
        noise = np.where(np.isfinite(self.variances), self.variances, -1).transpose(2, 0, 1).copy()
        flat = FLAT * np.append(1.0, self.flat)
        return Stack(noise, np.array(shares), flat, self.shocked**2)

    @cached_property
    def _blocks(self) -> Blocks:
        """The constants of the country-by-country kernel, with zeros in place of the data."""
        noise = self._by_block(np.where(np.isfinite(self.variances), self.variances, -1), -1)
        loadings = self._by_block(np.column_stack([np.ones(self.sexes.size), self.sexes]), 0)
        noise[0], loadings[0] = 0, np.eye(2)
        noise = np.ascontiguousarray(np.moveaxis(noise, -1, 0))
        return Blocks(
            0 * noise, noise, loadings, FLAT * self._by_block(self.flat, 0), self.shocked**2, FLAT
        )

    def _by_block(self, values: np.ndarray, fill: float) -> np.ndarray:
        """Arrange `values` (population, ...) as (block, 2, ...), with `fill` in empty places."""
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
    def _free(self) -> np.ndarray:
        return self._prior[1] > 0


def _logs(values: Mapping[str, np.ndarray]) -> np.ndarray:
    """The kernel's parameters (draw, parameter), from the scales by name."""
    fading, lives = values["shock_fading"], [values[f"{k}_life"] for k in ("trend", "slope", "gap")]
    variances = np.concatenate(Terms.of(values)[:5], axis=-1).reshape(len(fading), -1)
    parts = [*lives, fading / (1 - fading), values["country_scale"] ** 2, variances]
    return np.log(np.column_stack(parts), order="C")
