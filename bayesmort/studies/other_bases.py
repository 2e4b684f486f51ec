"""The valuations that a reserve is set beside."""

import warnings
from dataclasses import replace
from typing import Any

from bayesmort.actuarial.sources import rebasing_of
from bayesmort.catalog import make_model
from bayesmort.data.pandemic import blanked, shock_years
from bayesmort.errors import BayesmortError, BayesmortWarning
from bayesmort.fitting.given import relabelled, shared_out
from bayesmort.forecasting.base_table import BaseTable
from bayesmort.lifetables.ungroup import MAX_AGE
from bayesmort.report.conditional import WhatIf, valued
from bayesmort.studies.fits import COMPARED_DRAWS, each_fit, first_year


def on_scale(
    scale: Any, base: Any, fits: list[Any], portfolio: Any, curve: Any, **options: Any
) -> Any:
    """The valuation on the same base, with a published scale in place of the forecast."""
    base = base or BaseTable(None, year=first_year(fits))
    start = portfolio.date.year + 1 if portfolio.date else options["year"] or 0
    scenarios = []
    for fit in fits:
        horizon = max(start - int(fit.data.years[-1]), 1) + MAX_AGE + 1 - int(fit.data.ages[0])
        shares = fit.forecast(horizon, draws=50, seed=1)  # Only the causes' shares come from it.
        rebasing = rebasing_of(fit, base, options["closing"], 1)
        scenarios.append(rebasing.applied(shares, scale))
    return portfolio.value(scenarios, curve, seed=1, **options)


def what_if(valuation: Any, fits: list[Any], portfolio: Any, curve: Any, settings: Any) -> Any:
    """Each fit's forecasts with and without the conditions, and the portfolio under each kind."""
    end, draws = int(valuation.cash_flows["year"][-1]), min(settings["draws"], COMPARED_DRAWS)
    own = {name: settings[name] for name in ("pandemics", "seed")}
    given = settings["given"]
    cases = [
        WhatIf.of(fit, given, met, horizon=end - int(fit.data.years[-1]), draws=draws, **own)
        for fit, met in zip(fits, shared_out(given, fits), strict=True)
    ]
    options = {name: settings[name] for name in ("closing", "seed", "inflation")}
    year = None if portfolio.date else valuation.attrs["year"]
    rebased = cases
    if base := settings["base"]:
        # Each kind of forecast takes the plain one's factors, so that they still differ.
        tables = (rebasing_of(x, base, settings["closing"], settings["seed"]) for x in fits)
        rebased = [
            replace(case, forecasts={k: own.applied(x) for k, x in case.forecasts.items()})
            for case, own in zip(cases, tables, strict=True)
        ]
    return cases, valued(rebased, portfolio, curve, year=year, **options)


def under_baseline(name: str, fits: list[Any], portfolio: Any, curve: Any, **settings: Any) -> Any:
    """The valuation under a classical model of the same data. Its failure is only a warning.

    It has no term for a passing shock, so it leaves those years out.
    """
    try:
        struck = [shock_years(fit.data, getattr(fit, "shock_years", ())) for fit in fits]
        ordinary = map(blanked, (fit.data for fit in fits), struck)
        twins = each_fit([make_model(name).fit(x) for x in ordinary], None, fits[0]._view)
        if settings["given"]:  # The twins have no joint fit's labels, so their own stand in.
            settings["given"] = relabelled(settings["given"], fits, twins)
        return portfolio.value(twins, curve, **settings)
    except BayesmortError as error:
        warnings.warn(
            f"There is no comparison with {name}. {error}", BayesmortWarning, stacklevel=1
        )
        return None
