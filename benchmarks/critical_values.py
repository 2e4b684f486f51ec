"""Simulate the limit distributions of Johansen's rank tests, and write the package's table.

    python -m benchmarks.critical_values

With m common trends, both statistics are functions of the eigenvalues of

    ∫ dW F' (∫ F F')⁻¹ ∫ F dW'

where W is a Brownian motion in m dimensions and F depends on the trend case (Johansen, 1995).
Random walks stand in for W. Their quantiles are off by a term in 1 / steps, so each walk is used
at two resolutions and the quantiles are extrapolated to infinitely many steps.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from bayesmort._files import atomic_path
from bayesmort._random import stream
from bayesmort.cointegration import limits

#: Powers of time that are projected out, powers that join F, and how many walks they displace.
CASES = {
    "none": ((), (), 0),
    "restricted-constant": ((), (0,), 0),
    "constant": ((0,), (1,), 1),
    "restricted-trend": ((0,), (1,), 0),
    "trend": ((0, 1), (2,), 1),
}
#: Common trends, steps and replications. More trends need more steps, and vary relatively less.
RUNS = ((range(1, 7), 400, 400_000), (range(7, 21), 1000, 40_000))
UPPER_TAILS = (
    *(0.999, 0.99, 0.975, 0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.15),
    *(0.1, 0.075, 0.05, 0.025, 0.01, 0.005, 0.001),
)
BATCH = 100
SEED = 0


def statistics(shocks: np.ndarray, sizes: range) -> np.ndarray:
    """Both statistics (replication, case, test, size) of `shocks` (replication, step, walk)."""
    count, steps, walks = shocks.shape
    powers = np.linspace(-1, 1, steps)[:, None] ** np.arange(3)
    columns = np.concatenate(
        [np.broadcast_to(powers, (count, steps, 3)), shocks.cumsum(axis=1) - shocks], axis=2
    )
    squares, products = columns.mT @ columns, columns.mT @ shocks
    result = np.empty((count, len(CASES), 2, len(sizes)))
    for case, (removed, joined, displaced) in enumerate(CASES.values()):
        used = np.array([*removed, *joined, *range(3, 3 + walks)])
        # The factor is triangular, so the leading rows of one solution serve every size.
        factor = np.linalg.cholesky(squares[:, used[:, None], used])
        scores = np.linalg.solve(factor, products[:, used])[:, len(removed) :]
        for i, size in enumerate(sizes):
            block = scores[:, : len(joined) + size - displaced, :size]
            eigenvalues = np.linalg.eigvalsh(block.mT @ block)
            result[:, case, 0, i], result[:, case, 1, i] = eigenvalues.sum(1), eigenvalues[:, -1]
    return result


def quantiles(sizes: range, steps: int, replications: int) -> pd.DataFrame:
    """One row a trend case, test and number of common trends; one column an upper tail."""
    rng = stream(SEED, sizes[0])
    fine, coarse = [], []
    for _ in range(replications // BATCH):
        shocks = rng.standard_normal((BATCH, steps, sizes[-1]))
        fine.append(statistics(shocks, sizes))
        coarse.append(statistics((shocks[:, ::2] + shocks[:, 1::2]) / np.sqrt(2), sizes))
    at_fine, at_coarse = (
        np.quantile(np.concatenate(part), 1 - np.array(UPPER_TAILS), axis=0)
        for part in (fine, coarse)
    )
    # Extrapolating the logarithm keeps the smallest quantiles positive.
    limit = (at_fine**2 / at_coarse).reshape(len(UPPER_TAILS), -1).T
    rows = pd.MultiIndex.from_product([list(CASES), limits.TESTS, sizes], names=limits.KEYS)
    return pd.DataFrame(limit, rows, UPPER_TAILS)


def main() -> None:
    table = pd.concat([quantiles(*run) for run in RUNS]).sort_index()
    path = Path(limits.__file__).with_name(limits.TABLE)
    with atomic_path(path) as scratch:
        table.to_csv(scratch, float_format="%.5g")
    print(f"Wrote {len(table)} distributions to {path}.")


if __name__ == "__main__":
    main()
