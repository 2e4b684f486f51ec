"""Laying out triangular factors, so that solving with them takes time in line with their rows."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from bayesmort.engine.whitening_kernel import PANEL, Panels

# A coupling is left out if it leaves a correlation below about this in the whitened posterior.
_FAINT = 0.03


def panels_of(factors: Sequence[np.ndarray], heads: Sequence[int]) -> Panels:
    """Lay out lower triangular `factors`, each of which is banded in its first `heads` rows."""
    rows: list[np.ndarray] = []
    places: list[int] = []
    for factor, head in zip(factors, heads, strict=True):
        extended = _through_a_few(factor, head) if 0 < head < len(factor) else factor
        own = np.delete(np.arange(len(extended)), np.s_[head : head + len(extended) - len(factor)])
        places.extend(len(rows) + own)
        # Each row is kept from its first entry that is not zero to the diagonal.
        rows += [row[row.nonzero()[0][0] : i + 1] for i, row in enumerate(extended)]
    rows += [np.ones(1)] * (-len(rows) % PANEL)
    panels = [_panel(rows[start : start + PANEL]) for start in range(0, len(rows), PANEL)]
    return Panels(
        np.hstack([np.zeros((PANEL, 0)), *panels]).astype(np.float32, order="C"),
        np.cumsum([0, *(panel.shape[1] for panel in panels)], dtype=np.uint64),
        np.array(places, dtype=np.uint32),
    )


def _through_a_few(factor: np.ndarray, head: int) -> np.ndarray:
    """The factor with rows for a few sums of its head, on which alone its tail then depends.

    Every year of a path is coupled to every age, but nearly all of that goes through a few
    patterns, such as the loading in each coding. It is left as it is where that saves nothing.
    """
    tail, size = factor[head:, head:], len(factor)
    coupling = linalg.solve_triangular(tail, factor[head:, :head], lower=True)
    left, strengths, right = np.linalg.svd(coupling, full_matrices=False)
    rank = int((strengths > _FAINT).sum())
    if rank * size >= coupling.size:
        return factor
    extended = linalg.block_diag(factor[:head, :head], np.eye(rank), tail)
    extended[head : head + rank, :head] = -right[:rank]
    extended[head + rank :, head : head + rank] = tail @ (left * strengths)[:, :rank]
    return extended


def _panel(rows: list[np.ndarray]) -> np.ndarray:
    block = np.zeros((PANEL, max(row.size + PANEL - 1 - i for i, row in enumerate(rows))))
    for i, row in enumerate(rows):
        end = block.shape[1] - PANEL + 1 + i
        block[i, end - row.size : end] = row
    inverse = np.linalg.inv(block[:, -PANEL:])
    return np.hstack([-inverse @ block[:, :-PANEL], inverse])
