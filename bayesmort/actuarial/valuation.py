"""The value of a portfolio, and the risk in it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._checks import positive_number, share
from bayesmort._files import PathLike
from bayesmort.actuarial import economy
from bayesmort.actuarial.hedges import Hedged, effectiveness
from bayesmort.actuarial.interest import Curves
from bayesmort.actuarial.payments import Payments
from bayesmort.actuarial.position import Position
from bayesmort.actuarial.risk import (
    fewest_draws,
    risk_measures,
)
from bayesmort.errors import DataError, SpecificationError
from bayesmort.forecasting.experience import Experience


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
        position, payments, curves, hedged, gaps, counted: What its methods work from.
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
    unobserved: xr.DataArray | None
    position: Position
    payments: Payments
    curves: Curves
    hedged: Sequence[Hedged]
    gaps: np.ndarray
    counted: Mapping[str, Experience] = field(default_factory=dict)

    @property
    def experience(self) -> dict[str, pd.DataFrame]:
        """By population, `BaseTable.actual_against_expected`."""
        return {name: own.table() for name, own in self.counted.items()}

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

    def capital_run_off(
        self, level: float = 0.995, *, capital: float | None = None, taper: float = 1.0
    ) -> pd.DataFrame:
        """By year, the `reserve` for benefits and expenses, and the `capital` held beside it.

        The capital runs off in proportion to that reserve. `discount` is that of the year's end.

        Args:
            capital: Today's. By default it is the one-year capital at `level`.
            taper: A further factor for each year that passes, as some regimes allow: 0.96 or 0.9.
        """
        held = self.risk(level)["value"]["one-year", "capital"] if capital is None else capital
        if np.isnan(held):
            raise DataError(f"A capital needs {fewest_draws(level)} draws. Value more, or give it.")
        owed = self.payments.outstanding(self.curves, premiums=False)[:-1]
        reserve = owed / self.curves.discount[:-1]
        shares = share("taper", taper) ** np.arange(owed.size) * reserve / (owed[0] or 1)
        held = (held and positive_number("capital", held)) * shares
        columns = {"reserve": reserve, "capital": held, "discount": self.curves.discount[1:]}
        return pd.DataFrame(columns, self.expected_cash_flows.index[:-1])

    def risk_margin(self, cost_of_capital: float = 0.06, **options: Any) -> float:
        """The present value of paying that rate on each year's capital, at the year's end.

        Args:
            options: As for `capital_run_off`.
        """
        if share("cost_of_capital", cost_of_capital) > 0.5:
            raise SpecificationError(f"cost_of_capital is {cost_of_capital}. Write 6% as 0.06.")
        table = self.capital_run_off(**options)
        return float(cost_of_capital * table["capital"] @ table["discount"])

    def under(self, scenarios: PathLike | pd.DataFrame) -> economy.Economies:
        """The run-off with each draw in one of the user's scenarios of the economy, in turn.

        Args:
            scenarios: A table of `scenario`, `year`, and its `interest`, `inflation` or both.
        """
        each = economy.read_scenarios(scenarios, self.attrs["year"], self.curves)
        return economy.paired(each, self.curves, self.payments, self.run_off, self.cash_flows.data)

    def hedges(self, level: float = 0.995) -> pd.DataFrame:
        """What each of the hedges that `Portfolio.value` was given does to the run-off.

        `hedge_ratio` is the number of units that leaves the least variance: the share of the book
        for a swap, and the notional of a q-forward. `fixed_leg` is their present value.
        `variance_removed` and `capital_removed` are shares of the unhedged. The variance that is
        left, as such shares, is from the scheme's `level` beside the nation's, from its `trend`,
        and from the `chance` of its own deaths.
        """
        if not self.hedged:
            raise SpecificationError("Name the hedges to measure: Portfolio.value(hedges=[...]).")
        costs = self.run_off.data, self.systematic.data
        return effectiveness(self.hedged, *costs, self.gaps, self.curves.discount, level)

    @property
    def fixed_legs(self) -> pd.DataFrame:
        """Each hedge's fixed payments by year, at its hedge ratio."""
        legs = {hedge.name: hedge.ratio * hedge.fixed for hedge in self.hedged}
        return pd.DataFrame(legs, self.expected_cash_flows.index)

    def save(self, path: PathLike) -> None:
        """Write what `explain_change` needs of it, as NetCDF. That includes the policies."""
        self.position.save(path)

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
