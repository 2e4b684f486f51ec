"""Chains of nutpie that advance to a given length, and can then go on."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from bayesmort.errors import FitError

# nutpie's names for the statistics of a draw, and ArviZ's.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "depth": "tree_depth",
}
_POLL_SECONDS = 0.005


class Chain:
    """One chain, in a thread of its own. Its draws do not depend on when it is paused."""

    def __init__(self, density: Callable[..., Any], size: int, **options: Any) -> None:
        from bayesmort.inference.record_kernel import Record

        self._record = Record(options["tune"] + options["draws"], size)
        self._target, self._options = (density, size), options
        self._sampler: Any = None
        self._trace: Any = None

    @property
    def made(self) -> int:
        """The draws so far, those of tuning included."""
        return len(self._record.points)

    def resume(self) -> None:
        """Start, or go on."""
        from bayesmort.inference.bridge import started

        if self._sampler is None:
            self._sampler = started(*self._target, self._record, **self._options)
        elif not self._has_ended():
            with suppress(RuntimeError):  # It may just have ended.
                self._sampler.resume()

    def rests_at(self, length: int) -> bool:
        """Pause if it has recorded `length` draws, and say whether it is at rest."""
        if self._has_ended():
            return True
        if self.made <= length:  # A draw is counted just before it is recorded.
            return False
        with suppress(RuntimeError):
            self._sampler.pause()
        return True

    def draws(self, part: slice, thin: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Every `thin`-th point (draw, size) of a `part` of the chain, and all its statistics."""
        _, (batch,) = self._batches()
        statistics = pa.record_batch(batch)[part]
        return self._record.points[part][thin - 1 :: thin], {
            name: statistics.column(own).to_numpy(zero_copy_only=False).copy()
            for own, name in _STATISTICS.items()
        }

    def stop(self) -> None:
        """End it for good."""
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


def advance(chains: list[Chain], length: int, cores: int, tick: Callable[[], None]) -> None:
    """Take every chain to `length` draws, `cores` at a time. `tick` is called meanwhile."""
    waiting, running = list(chains), list[Chain]()
    while waiting or running:
        while waiting and len(running) < cores:
            running.append(waiting.pop(0))
            running[-1].resume()
        time.sleep(_POLL_SECONDS)
        tick()
        running = [chain for chain in running if not chain.rests_at(length)]
