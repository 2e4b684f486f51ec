"""NUTS, by nutpie, for a posterior that may be far from normal."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import nutpie
import pyarrow as pa

from bayesmort._cores import stop_if_asked
from bayesmort._random import stream
from bayesmort.errors import FitError

# nutpie's names for the statistics of a draw, and ArviZ's.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}
_POLL_SECONDS = 0.005


class _Chain:
    """One chain, in a thread of its own. Its draws do not depend on when it is paused."""

    def __init__(self, density: Callable[..., Any], size: int, kept: int, **options: Any) -> None:
        def start(key: int) -> np.ndarray:
            return stream(key).standard_normal(size)

        def record(point: np.ndarray) -> dict[str, np.ndarray]:
            self.points.append(point[:kept].copy())
            return {"dummy": np.zeros(1)}

        # The points are kept here, as nutpie's own trace would copy them all at every look.
        self.points: list[np.ndarray] = []
        variable = [np.dtype(float)], [(1,)], ["dummy"]
        self._model = nutpie.compiled_pyfunc.from_pyfunc(
            size, lambda: density, lambda *_: record, *variable, make_initial_point_fn=start
        )
        self._options = {"chains": 1, "cores": 1, "progress_bar": False, **options}
        self._sampler: Any = None
        self._trace: Any = None

    def resume(self) -> None:
        """Start the chain, or let it go on after a pause."""
        if self._sampler is None:
            self._sampler = nutpie.sample(
                self._model, blocking=False, return_raw_trace=True, **self._options
            )
        elif not self._has_ended():
            with suppress(RuntimeError):  # It may just have ended.
                self._sampler.resume()

    def rests_at(self, length: int) -> bool:
        """Pause if it has recorded `length` draws, and say whether it is at rest."""
        if self._has_ended():
            return True
        if len(self.points) <= length:  # A draw is counted just before it is recorded.
            return False
        with suppress(RuntimeError):
            self._sampler.pause()
        return True

    def draws(self, part: slice) -> tuple[list[np.ndarray], dict[str, np.ndarray]]:
        """The points and statistics in a `part` of the chain."""
        _, (batch,) = self._batches()
        statistics = pa.record_batch(batch)[part]
        return self.points[part], {
            name: statistics.column(own).to_numpy(zero_copy_only=False).copy()
            for own, name in _STATISTICS.items()
        }

    def stop(self) -> None:
        """End the chain for good."""
        if self._sampler is not None and self._trace is None:
            with suppress(RuntimeError):
                self._sampler.cancel()
        self._sampler = self._trace = None

    def _batches(self) -> Any:
        if not self._has_ended():
            with suppress(RuntimeError):
                return self._sampler.inspect().get_arrow_trace()
        while not self._has_ended():
            time.sleep(_POLL_SECONDS)
        return self._trace

    def _has_ended(self) -> bool:
        if self._trace is None:
            try:
                self._trace = self._sampler.wait(timeout=1e-4).get_arrow_trace()
            except TimeoutError:
                return False
            except RuntimeError as error:
                raise FitError(f"The sampler failed: {error}") from error
        return True


class Nuts:
    """Chains that tune separately, with the same methods as `Hamiltonian`."""

    def __init__(self, density: Any, size: int, seeds: list[int], settings: Any, kept: int) -> None:
        options = {"tune": settings.tune, "target_accept": settings.target_accept}
        options["draws"] = settings.lengths[-1]
        self._chains = [_Chain(density, size, kept, seed=seed, **options) for seed in seeds]

    @property
    def made(self) -> int:
        return sum(len(chain.points) for chain in self._chains)

    def advance(self, length: int, cores: int, tick: Callable[[], None]) -> None:
        waiting, running = list(self._chains), list[_Chain]()
        while waiting or running:
            while waiting and len(running) < cores:
                running.append(waiting.pop(0))
                running[-1].resume()
            time.sleep(_POLL_SECONDS)
            stop_if_asked()
            tick()
            running = [chain for chain in running if not chain.rests_at(length)]

    def draws(self, part: slice) -> list[tuple[list[np.ndarray], dict[str, np.ndarray]]]:
        return [chain.draws(part) for chain in self._chains]

    def stop(self) -> None:
        for chain in self._chains:
            chain.stop()
