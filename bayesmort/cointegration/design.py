"""The VECM as a regression, and Johansen's reduced-rank solution of it.

    Δy_t = α β' (y_{t-1}, restricted terms) + Σ_i Γ_i Δy_{t-i} + Φ d_t + ε_t

Time t is 1 in the first year of the data. A restricted trend is t - 1, like the levels beside it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesmort._checks import one_of, whole_number
from bayesmort.data.breaks import break_years
from bayesmort.data.series import SeriesData, check_length, check_variation, interpolated
from bayesmort.data.trends import TRENDS, Trend
from bayesmort.errors import DataError

#: Each series' constant in a Gaussian deviance at its maximum, for one observation.
LOG_2_PI_E = np.log(2 * np.pi) + 1


@dataclass(frozen=True, eq=False)
class Design:
    """The regression's matrices (..., row, column), with a row for each usable year.

    Attributes:
        rows: The position in the data of each row's year.
        dummy_years: The ICD changes that have an impulse dummy.
        changes: Δy_t.
        levels: y_{t-1}, then the restricted terms.
        short_run: Δy_{t-1}, Δy_{t-2}, ..., then the unrestricted terms, then the dummies.
    """

    rows: np.ndarray
    dummy_years: np.ndarray
    changes: np.ndarray
    levels: np.ndarray
    short_run: np.ndarray


@dataclass(frozen=True, eq=False)
class ReducedRank:
    """The solution for every rank at once. Columns go by falling eigenvalue.

    Attributes:
        relations: The first r columns are β at rank r, with β' S11 β = I.
        factor_weights: The last n - r columns are α⊥ at rank r, with α⊥' S00 α⊥ = I.
        log_likelihoods: The maximum at each rank from 0 to n.
    """

    eigenvalues: np.ndarray
    relations: np.ndarray
    factor_weights: np.ndarray
    log_likelihoods: np.ndarray


def time_terms(names: Sequence[str], time: np.ndarray) -> np.ndarray:
    """A column for each of "constant" and "trend" in `names`."""
    powers = np.array([name == "trend" for name in names], dtype=int)
    return np.asarray(time, dtype=float)[:, None] ** powers


def usable_rows(series: SeriesData, var_order: int) -> np.ndarray:
    """The years that, with the `var_order` before them, are complete and not exceptional."""
    complete = np.isfinite(series.ordinary_values()).all(axis=1)
    rows = [t for t in range(var_order, complete.size) if complete[t - var_order : t + 1].all()]
    return np.array(rows, dtype=int)


def years_needed(series: SeriesData, var_order: int, trend: Trend) -> int:
    """How many years leave as many degrees of freedom as series, given the years that are lost."""
    rows = usable_rows(series, var_order)
    lost = max(series.years.size - rows.size, var_order)
    dummies = int(np.isin(break_years(series.breaks), series.years[rows]).sum())
    return lost + dummies + len(series.causes) * (var_order + 1) + sum(map(len, TRENDS[trend])) + 1


def check_model(series: SeriesData, var_order: int, trend: Trend) -> None:
    """Refuse options that are not valid, and data that cannot support them."""
    whole_number("var_order", var_order, 1)
    one_of("trend", trend, TRENDS)
    gaps = " with these missing or exceptional years" * bool(
        np.isnan(series.ordinary_values()).any()
    )
    purpose = f"a VAR({var_order}) of {len(series.causes)} series{gaps}"
    check_length(series.years, years_needed(series, var_order, trend), purpose)
    check_variation(series)


def build_design(
    series: SeriesData,
    var_order: int,
    trend: Trend,
    *,
    values: np.ndarray | None = None,
    rows: np.ndarray | None = None,
) -> Design:
    """The design of `series`, or of other `values` (..., year, series) with its breaks and gaps."""
    values = interpolated(series.ordinary_values()) if values is None else values
    rows = usable_rows(series, var_order) if rows is None else rows
    dummy_years = np.intersect1d(break_years(series.breaks), series.years[rows]).astype(int)

    def joined(*blocks: np.ndarray) -> np.ndarray:
        shape = (*values.shape[:-2], rows.size)
        return np.concatenate([np.broadcast_to(b, (*shape, b.shape[-1])) for b in blocks], axis=-1)

    steps = [values[..., rows - i, :] - values[..., rows - i - 1, :] for i in range(var_order)]
    return Design(
        rows,
        dummy_years,
        changes=steps[0],
        levels=joined(values[..., rows - 1, :], time_terms(TRENDS[trend].restricted, rows)),
        short_run=joined(
            *steps[1:],
            time_terms(TRENDS[trend].unrestricted, rows + 1),
            (series.years[rows, None] == dummy_years).astype(float),
        ),
    )


def reduced_rank(design: Design) -> ReducedRank:
    """Solve by QR and singular values, which unlike moment matrices keep full precision."""
    count, n = design.changes.shape[-2:]
    first, width = design.short_run.shape[-1], design.levels.shape[-1]
    columns = np.concatenate([design.short_run, design.levels, design.changes], axis=-1)
    triangle = np.asarray(np.linalg.qr(columns, mode="r"))
    own_parts = abs(np.diagonal(triangle, axis1=-2, axis2=-1))
    if columns.ndim == 2 and (own_parts <= 1e-11 * np.linalg.norm(columns, axis=0)).any():
        raise DataError(
            "One series is an exact function of time, of the others or of past values, so the "
            "model cannot be estimated. Leave it out."
        )
    levels = triangle[..., first : first + width, first : first + width]
    basis, changes = np.linalg.qr(triangle[..., first:, first + width :])
    left, correlations, right = np.linalg.svd(basis[..., :width, :])
    eigenvalues = np.minimum(correlations**2, 1 - np.finfo(float).eps)
    log_det = np.log(np.diagonal(changes, axis1=-2, axis2=-1) ** 2 / count).sum(-1, keepdims=True)
    log_dets = np.concatenate([log_det, np.log1p(-eigenvalues)], axis=-1).cumsum(axis=-1)
    return ReducedRank(
        eigenvalues,
        relations=np.linalg.solve(levels, left[..., :n]) * np.sqrt(count),
        factor_weights=np.linalg.solve(changes, right.mT) * np.sqrt(count),
        log_likelihoods=-count / 2 * (n * LOG_2_PI_E + log_dets),
    )


def regress(design: Design, relations: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Least squares given β: the coefficients (regressor, series), their errors, and residuals.

    The regressors are the equilibrium errors, then the design's short-run columns.
    """
    regressors = np.hstack([design.levels @ relations, design.short_run])
    basis, triangle = np.linalg.qr(regressors)
    inverse = np.linalg.inv(triangle)
    coefficients = inverse @ basis.T @ design.changes
    residuals = design.changes - regressors @ coefficients
    variances = (residuals**2).sum(axis=0) / (len(residuals) - len(coefficients))
    return coefficients, np.sqrt(np.outer((inverse**2).sum(axis=1), variances)), residuals
