"""Signs in the figures themselves that they are not what their labels say."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmort.errors import DataError
from bayesmort.readers.records import listed, place


def refuse_hidden_totals(deaths: np.ndarray, labels: Sequence[str], rows: pd.DataFrame) -> None:
    """Refuse a cause that is the sum of some others in every cell. `deaths` is (cell, cause)."""
    deaths = deaths[np.isfinite(deaths).all(axis=1)]
    present = np.flatnonzero(deaths.any(axis=0))
    if not 3 <= present.size <= min(len(deaths) / 3, 150):
        return
    deaths = deaths[:: max(1, len(deaths) // 2000), present]
    products = deaths.T @ deaths
    for i in range(present.size):
        others = np.delete(np.arange(present.size), i)
        weights = np.linalg.lstsq(
            products[np.ix_(others, others)], products[others, i], rcond=1e-13
        )[0]
        parts = others[weights.round() == 1]
        # Causes in fixed proportions can add up to each other without any being a total.
        if parts.size < 2 or np.linalg.matrix_rank(deaths[:, parts], rtol=1e-3) < 2:
            continue
        error = abs(deaths[:, i] - deaths[:, parts].sum(axis=1))
        if error.max() <= 0.5 * parts.size and error.sum() <= 1e-3 * deaths[:, i].sum():
            label = labels[present[i]]
            raise DataError(
                f"{place(rows[rows['cause'] == label].iloc[0])}: the cause {label!r} is the sum "
                f"of {listed(repr(labels[j]) for j in present[parts])} in every cell, so its "
                "deaths would be counted twice. Delete it, or choose the others with --causes."
            )


def refuse_rates(rows: pd.DataFrame, exposure: np.ndarray) -> None:
    """Refuse deaths that are all fractions of one, in a population that must have had many."""
    values = rows["value"][rows["value"] > 0]
    if (
        len(values)
        and values.max() < 2
        and (values < 1).mean() > 0.9
        and np.nansum(exposure) > 1000 * values.sum()
    ):
        raise DataError(
            f"{place(rows.loc[values.index[0]])}: deaths is {values.iloc[0]:g}, and nearly all are "
            "below 1, so these look like rates, not counts. Multiply them by the exposure."
        )


def impossible_cells(deaths: np.ndarray, exposure: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Cells (year, age) with deaths but nobody exposed, or with more than anyone could suffer."""
    excess = (deaths > 2 * exposure) & (deaths > 10) & (ages < 90)
    if ages[0] < 80 and deaths.sum() > np.nansum(exposure):
        excess |= deaths > exposure
    return excess | ((deaths > 0) & ~(exposure > 0))
