"""A user's scenarios of interest and inflation, paired with those of mortality."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._files import PathLike
from bayesmort.actuarial.interest import INFLATION, RATE_RULE, Curves, is_rate
from bayesmort.actuarial.payments import Payments
from bayesmort.actuarial.risk import risk_measures
from bayesmort.errors import DataError
from bayesmort.readers.tables import units
from bayesmort.readers.tables.layout import unclear
from bayesmort.readers.tables.opening import read_table

ROLES = [
    ("scenario", "simulation", "trial", "path"),
    ("year", "time", "projection year"),
    ("interest", "interest rate", "short rate", "discount rate"),
    INFLATION,
]


@dataclass(frozen=True, eq=False)
class Economies:
    """A liability under scenarios of the economy and of mortality together.

    Attributes:
        run_off: Its present value (draw,), with the coordinate `scenario` of each draw's economy.
        variance: The run-off's variance from `interest`, `inflation` and `mortality` alone, and
            what they add `together`, which is negative if interest and inflation offset each other.
    """

    run_off: xr.DataArray
    variance: pd.Series

    def risk(self, level: float = 0.995) -> pd.DataFrame:
        """The mean, VaR, TVaR and capital of the run-off, as `risk_measures` gives them."""
        return risk_measures(self.run_off, level)


def yearly_rates(source: PathLike | pd.DataFrame) -> pd.DataFrame:
    """The `interest`, `inflation` or both of each scenario and year."""
    table = read_table(source, ROLES)
    labels, column = table.text(table.require(*ROLES[0])), table.require(*ROLES[1])
    years, rates = table.numbers(column, missing=False), {}
    for names in (names for names in ROLES[2:] if table.find(*names)):
        own = table.require(*names)
        said = (units.per_in(text) for text in (own, *table.title))
        rates[names[0]] = table.fractions(own, next(filter(None, said), 1))
        table.refuse(~is_rate(rates[names[0]]), RATE_RULE, own)
    if not rates:
        raise unclear(f"{table.name} has no column 'interest' or 'inflation'.", "columns")
    index = pd.MultiIndex.from_arrays([labels, years], names=["scenario", "year"])
    table.refuse(index.duplicated(), "this scenario already has this year.", column)
    if len(index) != len(index.levels[0]) * (np.ptp(years) + 1) or (years % 1).any():
        raise DataError(f"{table.name} must give every scenario a row for each year, with no gap.")
    return pd.DataFrame(rates, index)


def read_scenarios(
    source: PathLike | pd.DataFrame, first_year: int, central: Curves
) -> dict[str, Curves]:
    """Each scenario's curves. Its last rates go on, and a curve that it lacks is `central`."""
    rates = yearly_rates(source)
    grid, years = rates.unstack().loc[rates.index.unique(0)], rates.index.unique(1)
    if years.min() not in (1, first_year):
        raise DataError(
            f"The economic scenarios start in year {years.min():g}. The valuation's first year is "
            f"{first_year}, which may also be called 1. Each rate is that of the whole year."
        )
    held = np.minimum(np.arange(central.inflation.size), years.size - 1)
    yearly = {name: grid[name].to_numpy()[:, held] for name in rates}
    return {
        label: Curves(
            np.append(1, 1 / np.cumprod(1 + yearly["interest"][i]))
            if "interest" in rates
            else central.discount,
            yearly["inflation"][i] if "inflation" in rates else central.inflation,
        )
        for i, label in enumerate(grid.index)
    }


def paired(
    scenarios: dict[str, Curves],
    central: Curves,
    payments: Payments,
    run_off: xr.DataArray,
    flows: np.ndarray,
) -> Economies:
    """Each draw of `run_off`, whose payments are `flows` (draw, year), in the next scenario.

    The expected payments are valued exactly in each. A draw's departures from them are scaled as
    that year's expected payments are.
    """
    labels = list(scenarios)[: run_off.size]

    def worth(curves: Curves) -> tuple[float, np.ndarray]:
        values = payments.values(curves)
        return values.sum(), abs(values).sum(axis=0)

    usual, sizes = worth(central)
    values, scaled = map(np.array, zip(*(worth(scenarios[x]) for x in labels), strict=True))
    paid = worth(central._replace(discount=central.discount**0))[1]
    weights = np.divide(scaled - sizes, paid, out=np.zeros_like(scaled), where=paid > 0)
    weights = np.column_stack([weights, weights[:, -1]])
    departures = flows - payments.table(central)["net"].to_numpy()
    which, own = np.arange(run_off.size) % len(labels), run_off.to_numpy()
    whole = own - usual + values[which] + (departures * weights[which]).sum(axis=1)
    parts = {}
    for name, field in (("interest", "discount"), ("inflation", "inflation")):
        alone = (central._replace(**{field: getattr(scenarios[x], field)}) for x in labels)
        parts[name] = np.array([payments.values(curves).sum() for curves in alone])[which].var()
    parts["mortality"] = (own + departures @ weights.mean(axis=0)).var()
    parts["together"] = whole.var() - sum(parts.values())
    found = run_off.copy(data=whole).assign_coords(scenario=("draw", np.array(labels)[which]))
    return Economies(found, pd.Series(parts, name="variance").rename_axis("source"))
