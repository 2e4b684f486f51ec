"""The study `reserve`: the distribution of a portfolio's liability, and the capital for it."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bayesmort._checks import one_of, probability
from bayesmort._files import PathLike, without_folders
from bayesmort._random import resolve_seed
from bayesmort._spreadsheet import write_csv, write_workbook
from bayesmort.actuarial.interest import Interest, spot_rates
from bayesmort.actuarial.portfolio import Portfolio
from bayesmort.errors import SpecificationError
from bayesmort.fitting.given import shared_out
from bayesmort.forecasting.base_table import BaseTable
from bayesmort.forecasting.conditions import Given, listed_conditions
from bayesmort.forecasting.pandemics import Pandemics
from bayesmort.forecasting.shocks import ShockOptions
from bayesmort.lifetables.ungroup import Closing
from bayesmort.report.reserving import Reserving
from bayesmort.report.reserving_page import write_report
from bayesmort.report.words import bullet
from bayesmort.studies import other_bases
from bayesmort.studies.fits import COMPARED_DRAWS, Fits, check_converged, each_fit
from bayesmort.studies.noted import noted_warnings
from bayesmort.studies.outcome import Destination, Outcome
from bayesmort.studies.projection_tables import tables_of

FILES = (
    *("risk.csv", "stresses.csv", "cash_flows.csv", "policies.csv", "draws.csv", "report.html"),
    *("improvements.csv", "experience.csv", "scales.csv", "reserve.xlsx"),
)
BASELINES = (
    *("lee-carter-ml", "heligman-pollard-ls", "cause-logit-ml"),
    *("cbd-ml", "apc", "renshaw-haberman", "m7", "plat"),
)


def reserve(
    fit: Fits,
    portfolio: Portfolio,
    interest: Interest,
    *,
    out: PathLike | Destination,
    year: int | None = None,
    level: float = 0.995,
    draws: int = 10_000,
    seed: int = 1,
    baseline: str = BASELINES[0],
    correlation: float = 1.0,
    closing: Closing = "kannisto",
    shocks: Sequence[Mapping[str, float]] = (),
    shock_options: ShockOptions | None = None,
    pandemics: Pandemics | None = None,
    given: Given | None = None,
    covariates: Any = None,
    long_term_rate: Any = None,
    base: BaseTable | None = None,
    scale: Any = None,
    progress: bool = False,
) -> Outcome:
    """Value a portfolio, and write report.html, reserve.xlsx and CSV tables to the folder `out`.

    Args:
        fit: One fit, a joint one, or a list of one for each sex.
        level: The confidence of VaR and TVaR.
        baseline: The name of a classical age model to compare with, or "none".
        covariates: The fit's, in future years.
        long_term_rate: A rate, or the arguments of `Forecast.with_long_term_rate` as a mapping.
        scale: A published scale of improvement to value on as well, or one for each sex.

    The other arguments are those of `Portfolio.value`.
    """
    one_of("baseline", baseline, (*BASELINES, "none"))
    if probability("--level", level) < 0.5:
        raise SpecificationError(f"--level is a confidence, such as 0.995, not {level:g}.")
    if not isinstance(portfolio, Portfolio):
        raise SpecificationError("Read the policies first, by bayesmort.actuarial.read_portfolio.")
    table, experience = (None, None) if base is None else (base.table, base.experience)
    where = Destination.of(out, interest, covariates, table, experience, scale)
    optional = {"experience.csv": experience, "scales.csv": scale}
    names = [name for name in FILES if optional.get(name, name) is not None]
    output = where.claim("reserve", names, outdated=FILES)
    future: dict[str, Any] = {
        "seed": resolve_seed(seed),
        "pandemics": pandemics,
        "given": given,
        "closing": closing,
    }
    settings: dict[str, Any] = future | {"draws": draws, "correlation": correlation, "base": base}
    settings |= {"shocks": shocks, "shock_options": shock_options, "progress": progress}
    with noted_warnings() as noted:
        curve, fits = spot_rates(interest), each_fit(fit, covariates, long_term_rate)
        shared_out(given, fits)  # It refuses an unclear condition before any valuation.
        on_scale = classical = on_own = None
        if scale is not None:
            on_scale = other_bases.on_scale(
                scale, base, fits, portfolio, curve, year=year, closing=closing
            )
        valuation = portfolio.value(fits, curve, year=year, **settings)
        if long_term_rate is not None:
            on_own = portfolio.value(each_fit(fits), curve, year=year, **settings)
        if baseline != "none" and any(own.model.name != baseline for own in fits):
            classical = other_bases.under_baseline(
                baseline, fits, portfolio, curve, year=year, **settings
            )
        what_if, compared = (
            other_bases.what_if(valuation, fits, portfolio, curve, settings) if given else ([], {})
        )
        last, count = int(valuation.cash_flows["year"][-1]), min(draws, COMPARED_DRAWS)
        if given:
            last = max([last, *(each.year for each in listed_conditions(given))])
        improvements = tables_of(fits, base, (), last_year=last, draws=count, **future)
    said = dict.fromkeys([*where.warnings, *noted])
    results = Reserving(
        valuation,
        classical,
        level,
        curve,
        fits,
        closing,
        correlation,
        [without_folders(text, where.inputs) for text in said],
        what_if,
        compared,
        base,
        on_scale,
        on_own,
    )
    tables = results.tables() | {"improvements": improvements}
    with output.staged() as folder:
        for name, figures in tables.items():
            write_csv(figures, folder / f"{name}.csv", "%.12g")
        write_workbook(_sheets(results, tables), folder / "reserve.xlsx")
        write_report(results, folder / "report.html", portfolio.name, where.arguments)
    lines = [f"{portfolio.name}: {valuation.attrs['model']}, {valuation.attrs['population']}\n"]
    lines += map(bullet, (*results.cautions(), *results.findings()))
    lines.append(f"\n{results.risk_table().as_text()}\n\n{output}")
    return Outcome("\n".join(lines), tables, output.files, check_converged(fits))


def _sheets(results: Reserving, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    findings = [*results.cautions(), *results.warnings, *results.findings()]
    # All of a large book's fields would take longer to write than to value.
    policies = tables["policies"].filter(["line", "id", "life", "best_estimate"])
    return {"findings": pd.DataFrame({"finding": findings})} | tables | {"policies": policies}
