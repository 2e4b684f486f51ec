"""Hamiltonian Monte Carlo for a posterior that has been whitened, and so is nearly N(0, I).

Such a posterior needs no search for the length of a trajectory, as NUTS makes: about a third of a
turn gives a nearly independent draw, for a quarter of the gradients. Each proposal is accepted by
the exact density, so a poor whitening costs time and never accuracy.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bayesmort._cores import side_by_side, stop_if_asked
from bayesmort._random import stream
from bayesmort.errors import FitError
from bayesmort.inference.trajectory_kernel import Motion, follow

# The range of a trajectory's length. π/2 would suit N(0, I), and the wider directions need more.
_LENGTHS = 1.5, 2.5
_FIRST_STEP, _MOST_STEPS = 0.2, 256
# The stages of tuning: the share of it at which each ends, and how fast it changes the step.
# The normal density is estimated anew before each, from at least so many draws.
_STAGES, _FEWEST_DRAWS = ((0.15, 0.5), (0.35, 0.3), (0.7, 0.2), (1.0, 0.08)), 10
# The error in energy at which a trajectory has diverged, as in Stan.
_DIVERGENT = 1000.0
_STARTS = 100
_STATISTICS = "diverging", "energy", "lp", "n_steps", "step_size", "acceptance_rate"

#: The means and standard deviations of the normal density.
Normal = tuple[np.ndarray, np.ndarray]


class _Chain:
    """One chain: its draws so far, those of tuning included, and where it stands."""

    def __init__(self, density: Any, size: int, kept: int, seed: int) -> None:
        self._density, self._rng, self.step = density, stream(seed), _FIRST_STEP
        self._kept = kept
        self.points: list[np.ndarray] = []
        #: The whole points and their gradients, in the present stage of tuning.
        self.recent: list[tuple[np.ndarray, np.ndarray]] = []
        self.statistics: list[tuple[Any, ...]] = []
        for _ in range(_STARTS):
            z = self._rng.standard_normal(size)
            value, gradient = density(z)
            if np.isfinite(value + gradient.sum()):
                self._state = z, value, gradient
                return
        raise FitError("The sampler failed: it found no starting point with a finite density.")

    def draw(self, normal: Normal, target_accept: float, pace: float) -> None:
        """Add one draw. While the chain tunes, `pace` says how fast its step changes."""
        (start, before, slope), length = self._state, self._rng.uniform(*_LENGTHS)
        count = min(int(length / self.step) + 1, _MOST_STEPS)
        step = float(min(length / count, self.step))
        z, gradient, momentum = start.copy(), slope.copy(), self._rng.standard_normal(start.size)
        energy = momentum @ momentum / 2 - before
        value = follow(self._density, Motion(z, momentum, gradient, *normal, step, count))
        error = float(momentum @ momentum / 2 - value - energy)
        diverged = not -np.inf < error < _DIVERGENT
        chance = 0.0 if diverged else np.exp(-max(error, 0))
        if self._rng.random() < chance:
            self._state, energy = (z, value, gradient), energy + error
        self.points.append(self._state[0][: self._kept].copy())
        self.statistics.append((diverged, energy, self._state[1], count, step, chance))
        if pace:
            self.recent.append(self._state[::2])
            self.step = min(self.step * np.exp(pace * (chance - target_accept)), _LENGTHS[1])


class Hamiltonian:
    """Chains that tune together, and then advance to any length, `cores` at a time."""

    def __init__(self, density: Any, size: int, seeds: list[int], settings: Any, kept: int) -> None:
        self._chains, self._settings = [_Chain(density, size, kept, x) for x in seeds], settings
        self._normal = np.zeros(size), np.ones(size)

    @property
    def made(self) -> int:
        """The number of draws that all chains have made, those of tuning included."""
        return sum(len(chain.points) for chain in self._chains)

    def advance(self, length: int, cores: int, tick: Callable[[], None]) -> None:
        """Take every chain to `length` draws. `tick` is called meanwhile."""
        if not self.made:
            for share, pace in _STAGES:
                self._estimate_normal()
                self._run(round(share * self._settings.tune), pace, cores, tick)
            step = np.exp(np.mean([np.log(chain.step) for chain in self._chains]))
            for chain in self._chains:
                chain.step = step
        self._run(length, 0.0, cores, tick)

    def draws(self, part: slice) -> list[tuple[list[np.ndarray], dict[str, np.ndarray]]]:
        """Each chain's points and statistics in a `part` of it."""
        columns = (map(np.array, zip(*x.statistics[part], strict=True)) for x in self._chains)
        return [
            (chain.points[part], dict(zip(_STATISTICS, own, strict=True)))
            for chain, own in zip(self._chains, columns, strict=True)
        ]

    def stop(self) -> None:
        """Nothing runs between calls, so there is nothing to end."""

    def _run(self, length: int, pace: float, cores: int, tick: Callable[[], None]) -> None:
        def run(chain: _Chain) -> None:
            with np.errstate(all="ignore"):  # A trajectory that overflows has diverged.
                while len(chain.points) < length:
                    stop_if_asked()
                    chain.draw(self._normal, self._settings.target_accept, pace)

        side_by_side([partial(run, chain) for chain in self._chains], cores, lambda _: tick())

    def _estimate_normal(self) -> None:
        """Fit the normal density to points and their gradients, a few of which fix one exactly."""
        points, slopes = (
            np.array([x[k] for chain in self._chains for x in chain.recent]) for k in range(2)
        )
        for chain in self._chains:
            chain.recent.clear()
        if len({x.tobytes() for x in points}) >= _FEWEST_DRAWS and slopes.std(axis=0).all():
            variance = points.std(axis=0) / slopes.std(axis=0)
            self._normal = points.mean(0) + variance * slopes.mean(0), np.sqrt(variance)
