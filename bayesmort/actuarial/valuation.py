"""The value of a portfolio, and the risk in it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._random import stream
from bayesmort.actuarial.projection import Projection
from bayesmort.actuarial.risk import (
    clusters,
    fewest_draws,
    mean_error,
    paired_order,
    parameter_variance,
    risk_measures,
    updated_estimates,
)


@dataclass(frozen=True, eq=False, repr=False)
class Valuation:
    """Present values of benefits less premiums, at the valuation.

    Attributes:
        run_off: What the portfolio costs to its end (draw,), with each lifetime simulated.
        systematic: The same, averaged over lifetimes (draw,), so with the risk of the rates alone.
        one_year: The first year's payments plus the best estimate as it then stands (draw,). It has
            the news of that year alone.
        cash_flows: Net payments (draw, year) in each year from the valuation. Those of a year
            include the benefits for the deaths of the year before.
        expected_cash_flows: By year, the mean `survival_benefits`, `death_benefits`, `premiums`,
            any `expenses`, and `net`.
        policies: The portfolio's rows, with the `best_estimate` of each.
        variance: That of the run-off, by source: `parameter`, `process` and `individual`. Where
            the scenarios cannot tell the first two apart, they are one, `systematic`.
        stresses: By stress, the `change` in the best estimate, its Monte Carlo `error`, and
            `adverse`, the change if only the policies that it makes dearer are stressed.
        attrs: The `model`, `population`, `year`, `seed` and `version`, and any `date`.
        unobserved: If years lie between the data and the valuation, the best estimate as it would
            stand once their rates were known (draw,).
        experience: By population, `BaseTable.actual_against_expected`.
    """

    run_off: xr.DataArray
    systematic: xr.DataArray
    one_year: xr.DataArray
    cash_flows: xr.DataArray
    expected_cash_flows: pd.DataFrame
    policies: pd.DataFrame
    variance: pd.Series
    stresses: pd.DataFrame
    attrs: Mapping[str, Any]
    unobserved: xr.DataArray | None = None
    experience: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def best_estimate(self) -> float:
        """The mean liability."""
        return float(self.systematic.mean())

    @property
    def views(self) -> dict[str, xr.DataArray]:
        """The liability in each view that `risk` has."""
        found = {"run-off": self.run_off, "one-year": self.one_year}
        return found if self.unobserved is None else found | {"unobserved": self.unobserved}

    @property
    def when(self) -> str:
        """The time of the valuation, in words."""
        return self.attrs.get("date") or f"the start of {self.attrs['year']}"

    def risk(self, level: float = 0.995) -> pd.DataFrame:
        """The `value` and Monte Carlo `error` of each measure, in each of `views`.

        Capital is the VaR at `level` less the best estimate, and never below 0. It is NaN, as VaR
        and TVaR are, if there are too few scenarios to reach that level.
        """
        best = risk_measures(self.systematic, level).loc["mean"]
        views = {}
        for view, losses in self.views.items():
            table = risk_measures(losses, level).rename({"mean": "best estimate"})
            spread = table["value"] - table.at["best estimate", "value"]
            table.loc["best estimate"] = best
            table.at["capital", "value"] = np.maximum(table.at["VaR", "value"] - best.value, 0)
            if view != "run-off":
                # The regression's error scales every distance from the mean, and all the draws
                # share the error of the best estimate on which they are centred.
                spread["capital"] = spread["VaR"]
                extra = np.hypot(
                    spread * losses.attrs["scale_error"], [0, best.error, best.error, 0]
                )
                table["error"] = np.hypot(table["error"], extra)
            views[view] = table
        return pd.concat(views, names=["view"])

    def __repr__(self) -> str:
        risk = self.risk()["value"]
        figures = {
            "best estimate": self.best_estimate,
            "99.5% capital, run-off": risk["run-off", "capital"],
            "99.5% capital, one year": risk["one-year", "capital"],
        }
        if self.unobserved is not None:
            figures["and of unobserved years"] = risk["unobserved", "capital"]
        lines = [
            f"Valuation: {self.policies['count'].sum():,} policies at "
            f"{self.when}, {self.run_off.size:,} scenarios of {self.attrs['model']}",
            *(f"  {name:24}{x:16,.2f}" for name, x in figures.items() if np.isfinite(x)),
        ]
        if not np.isfinite(risk["run-off", "capital"]):
            lines.append(f"  For a capital, value at least {fewest_draws(0.995)} draws.")
        return "\n".join(lines)


def combined(
    projections: Sequence[Projection],
    policies: pd.DataFrame,
    discount: np.ndarray,
    stresses: Sequence[str],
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
    flows, run_off, systematic = (
        total([getattr(d, name) for d in draws], to_the_end)
        for name in ("flows", "run_off", "expected")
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
    years = pd.Index(attrs["year"] + np.arange(discount.size), name="year")
    means = pd.DataFrame(
        np.sum([each.mean_flows for each in projections], axis=0).T,
        years,
        ["survival_benefits", "death_benefits", "premiums", "expenses"],
    )
    means = means.assign(net=means @ [1, 1, -1, 1])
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
