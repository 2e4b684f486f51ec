"""The sentences that give the evidence for each decision of `analyze`."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from bayesmort.cointegration.rank import RankTests
from bayesmort.cointegration.restrictions import PAPER_TRENDS
from bayesmort.cointegration.stationarity import stationary_votes
from bayesmort.data.trends import EXPLOSIVE, Trend

NO_FAULT = "no fault found"
_GIVEN = "Fixed in advance. "


def p_text(p_value: float) -> str:
    """A p-value to three decimals."""
    return "< 0.001" if p_value < 0.001 else f"{p_value:.3f}"


def trend_name(trend: Trend) -> str:
    """A trend case, with the papers' name for it if it has one."""
    return f"{trend} ({PAPER_TRENDS[trend]})" if trend in PAPER_TRENDS else trend


def lags(criteria: pd.DataFrame, given: bool) -> str:
    """What each criterion prefers."""
    choices = ", ".join(f"{name} {order}" for name, order in criteria.idxmin().items())
    return f"{_GIVEN * given}Of orders up to {len(criteria)}, the criteria prefer: {choices}."


def roots(table: pd.DataFrame, twice_integrated: Sequence[str], given: bool) -> str:
    """Which tests find which series stationary."""
    votes = stationary_votes(table)
    found = [
        f"{name} by {', '.join(row.index[row])}" for name, row in votes.iterrows() if row.any()
    ]
    text = _GIVEN * given + (
        f"Three of the four tests must agree. Stationarity is indicated for {'; '.join(found)}."
        if found
        else "All four tests point to a unit root in every series."
    )
    if twice_integrated:
        text += (
            f" No test rejects a unit root in the differences of {', '.join(twice_integrated)}, "
            "though the model assumes that they have none."
        )
    return text


def trends(table: pd.DataFrame, level: float, given: bool) -> str:
    """The outcome of each test between trend cases."""
    return _GIVEN * given + " ".join(
        f"At rank {row['rank']}, {row['null']} "
        + (
            f"is {'' if row['p_value'] < level else 'not '}rejected against {row['alternative']} "
            f"({_p(row['p_value'])})."
            if row["df"]
            else f"is the same model as {row['alternative']}."
        )
        for row in table.to_dict("records")
    )


def ranks(tests: RankTests, level: float, given: bool) -> str:
    """Where the trace test stops, and whether the maximum-eigenvalue test agrees."""
    found, other = tests.rank(level), tests.rank(level, "max-eigenvalue")
    p_values = tests.table()["p_value"]
    outcomes = [
        f"{verb} rank {rank} ({_p(p_values[rank])})"
        for verb, rank in (("rejects", found - 1), ("does not reject", found))
        if rank in p_values.index
    ]
    return (
        f"{_GIVEN * given}At {100 * level:g}%, the {'bootstrap ' * bool(tests.bootstrap)}trace "
        f"test {' and '.join(outcomes)}. The maximum-eigenvalue test "
        f"{'agrees' if other == found else f'gives {other}'}."
    )


def model(
    estimates: xr.Dataset, stationary: Sequence[str], exclusions: pd.DataFrame | None, level: float
) -> str:
    """Why the model has its form."""
    rank, order, root = (estimates.attrs[key] for key in ("rank", "var_order", "largest_root"))
    if rank == estimates.sizes["cause"]:
        text = f"No series has a stochastic trend, so a VAR({order}) in levels is fitted."
    elif rank == 0:
        form = f"a VAR({order - 1})" if order > 1 else "noise about their deterministic terms"
        text = f"There is no long-run relation, so the differences are modelled as {form}."
    else:
        count = estimates.sizes["cause"] - len(stationary)
        text = (
            f"The {count} series with a unit root have {rank} long-run relation{'s' * (rank > 1)} "
            f"and {count - rank} common trend{'s' * (count - rank > 1)}."
        )
    if exclusions is not None and (idle := exclusions["p_value"] >= level).any():
        text += (
            " Tested one at a time, these could be left out of the long run: "
            f"{', '.join(exclusions.loc[idle, 'series'])}."
        )
    if root > EXPLOSIVE:
        text += f" The estimates are explosive, with a root of {root:.4f}."
    return text


def residuals(table: pd.DataFrame, level: float) -> tuple[str, str]:
    """The verdict on the residuals, and its evidence."""
    p_values = table.set_index("test")["p_value"]
    test = next(name for name in p_values.index if name.startswith("Adjusted"))
    faults = [
        fault
        for fault, name in (("autocorrelated", test), ("not normal", "Both"))
        if p_values[name] < level
    ]
    return (
        " and ".join(faults) or NO_FAULT,
        f"{test}: {_p(p_values[test])}. Joint normality: {_p(p_values['Both'])}.",
    )


def _p(p_value: float) -> str:
    text = p_text(p_value)
    return f"p {text}" if text.startswith("<") else f"p = {text}"
