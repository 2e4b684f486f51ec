"""Adding up the books of a portfolio, each with its own scenarios, into one valuation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._random import stream
from bayesmort.actuarial.hedges import Hedge, Hedged
from bayesmort.actuarial.interest import Curves
from bayesmort.actuarial.payments import Payments
from bayesmort.actuarial.position import Position
from bayesmort.actuarial.projection import Projection
from bayesmort.actuarial.risk import (
    clusters,
    mean_error,
    paired_order,
    parameter_variance,
    updated_estimates,
)
from bayesmort.actuarial.valuation import Valuation
from bayesmort.errors import DataError


def combined(
    projections: Sequence[Projection],
    policies: pd.DataFrame,
    position: Position,
    curves: Curves,
    stresses: Sequence[str],
    hedges: Sequence[Hedge],
    correlation: float | None,
    attrs: Mapping[str, Any],
) -> Valuation:
    """Add up the populations, whose scenarios are paired by how long their lives last.

    Without a `correlation` they are of a joint fit, and already paired.
    """
    rng, draws = stream(attrs["seed"], 3), [each.draws for each in projections]
    # In a joint fit, either population's rates are news of both.
    news = [(d.next_year, d.unobserved) for d in draws]
    if correlation is None:
        news = [(np.hstack([x[0] for x in news]), np.hstack([x[1] for x in news]))] * len(news)

    def total(values: Sequence[np.ndarray], orders: Sequence[np.ndarray | slice]) -> np.ndarray:
        return np.sum([each[order] for each, order in zip(values, orders, strict=True)], axis=0)

    def orders(indices: Sequence[np.ndarray]) -> list[np.ndarray | slice]:
        if correlation is None:
            return [slice(None)] * len(indices)
        return [slice(None), *(paired_order(indices[0], i, correlation, rng) for i in indices[1:])]

    to_the_end = orders([d.years_lived for d in draws])
    flows, run_off, systematic, indices = (
        total([getattr(d, name) for d in draws], to_the_end)
        for name in ("flows", "run_off", "expected", "indices")
    )
    coords: dict[str, Any] = {"draw": np.arange(systematic.size)}
    if (sets := draws[0].parameter_set).min() >= 0:
        coords["parameter_set"] = ("draw", sets)

    def revised(
        name: str, seen: Sequence[Sequence[np.ndarray]], added: Sequence[Any]
    ) -> xr.DataArray:
        updates = [
            updated_estimates(np.column_stack([d.expected, d.years_lived]), *own)
            for d, own in zip(draws, seen, strict=True)
        ]
        values = total(
            [update[:, 0] + more for (update, _), more in zip(updates, added, strict=True)],
            orders([update[:, 1] for update, _ in updates]),
        )
        revisions = sum(update[:, 0].std() for update, _ in updates)
        error = revisions * np.linalg.norm([error[0] for _, error in updates])
        return xr.DataArray(
            values, coords, "draw", name, {"scale_error": float(error / max(values.var(), 1e-300))}
        )

    one_year, unobserved = revised("one_year", news, [d.surprise for d in draws]), None
    if any(d.unobserved.size for d in draws):
        unobserved = revised("unobserved", [own[1:] for own in news], [0] * len(draws))
    years = pd.Index(attrs["year"] + np.arange(curves.discount.size), name="year")
    payments = Payments.pooled(each.payments for each in projections)
    means = payments.table(curves).set_axis(years)

    def hedged(hedge: Hedge, index: np.ndarray) -> Hedged:
        if hedge.kind == "indemnity":
            return Hedged.of(hedge, run_off, means["net"].to_numpy(), run_off)
        if hedge.year is None:
            fixed = sum(x.index_payments.table(curves)["net"].to_numpy() for x in projections)
            return Hedged.of(hedge, index, np.asarray(fixed), systematic)
        if hedge.year + 1 not in years[1:]:
            raise DataError(f"The {hedge} is outside the years in which the book pays.")
        q, paid = index / len(position.bases), years == hedge.year + 1
        return Hedged.of(hedge, -q * (curves.discount @ paid), q.mean() * paid, systematic)

    rows = np.concatenate([each.rows for each in projections])
    values = np.concatenate([each.values for each in projections])
    return Valuation(
        run_off=xr.DataArray(run_off, coords, "draw", "run_off"),
        systematic=xr.DataArray(systematic, coords, "draw", "systematic"),
        one_year=one_year,
        unobserved=unobserved,
        cash_flows=xr.DataArray(flows, {**coords, "year": years}, ("draw", "year"), "cash_flow"),
        expected_cash_flows=means if means["expenses"].any() else means.drop(columns="expenses"),
        policies=policies.assign(best_estimate=np.bincount(rows, values)),
        variance=_variance(projections, systematic, run_off),
        stresses=_stress_table(projections, stresses, independent=correlation is not None),
        attrs=attrs,
        position=replace(position, best_estimate=float(systematic.mean())),
        payments=payments,
        curves=curves,
        hedged=[hedged(*each) for each in zip(hedges, indices.T, strict=True)],
        gaps=np.hstack([d.gaps[order] for d, order in zip(draws, to_the_end, strict=True)]),
    )


def _variance(
    projections: Sequence[Projection], systematic: np.ndarray, run_off: np.ndarray
) -> pd.Series:
    parts = {"systematic": systematic.var(ddof=min(1, systematic.size - 1))}
    draws = [each.draws for each in projections]
    parameter = sum(parameter_variance(d.expected, d.parameter_set) for d in draws)
    if not np.isnan(parameter):
        # What the populations' covariance adds is shared out as their own variances are.
        share = parameter / max(sum(d.expected.var(ddof=1) for d in draws), 1e-300)
        whole = parts.pop("systematic")
        parts = {"parameter": share * whole, "process": (1 - share) * whole}
    parts["individual"] = np.mean((run_off - systematic) ** 2)
    return pd.Series(parts, name="variance").rename_axis("source")


def _stress_table(
    projections: Sequence[Projection], names: Sequence[str], *, independent: bool
) -> pd.DataFrame:
    changes = np.concatenate([each.changes for each in projections])
    errors = [
        [
            mean_error(row, clusters(each.draws.parameter_set[: row.size]))
            for row in each.total_changes
        ]
        for each in projections
    ]
    return pd.DataFrame(
        {
            "change": changes.sum(axis=0),
            "error": np.linalg.norm(errors, 2 if independent else 1, axis=0),
            "adverse": np.maximum(changes, 0).sum(axis=0),
        },
        pd.Index(names, name="stress"),
    )
