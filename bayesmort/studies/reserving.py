"""The study `reserve`: the distribution of a portfolio's liability, and the capital for it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayesmort._checks import one_of, probability, share
from bayesmort._files import PathLike, without_folders
from bayesmort._random import resolve_seed
from bayesmort._spreadsheet import write_csv, write_workbook
from bayesmort.actuarial import position
from bayesmort.actuarial.change import explain_change
from bayesmort.actuarial.hedges import Hedge
from bayesmort.actuarial.interest import Interest, spot_rates
from bayesmort.actuarial.portfolio import Portfolio
from bayesmort.actuarial.risk import fewest_draws
from bayesmort.errors import SpecificationError
from bayesmort.fitting.given import shared_out
from bayesmort.forecasting.base_table import BaseTable
from bayesmort.forecasting.conditions import Given, listed_conditions
from bayesmort.forecasting.pandemics import Pandemics
from bayesmort.forecasting.shocks import ShockOptions
from bayesmort.lifetables.ungroup import Closing
from bayesmort.report import scheme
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
    *("improvements.csv", "reserve.xlsx", position.FILE),
)
#: The further files that it may write, by the argument that asks for them.
_OPTIONAL = {
    "draws": ("risk_margin.csv",),
    "scale": ("scales.csv",),
    "previous": ("change.csv",),
    "economy": ("economy.csv", "economy_variance.csv"),
    "hedges": ("hedges.csv", "fixed_legs.csv"),
    "experience": (
        "experience.csv",
        *(f"experience_by_{x}.csv" for x in ("year", "band", "group")),
    ),
}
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
    inflation: Interest | None = None,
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
    previous: PathLike | None = None,
    exits: Sequence[str] = (),
    cost_of_capital: float = 0.06,
    capital_taper: float = 1.0,
    economy: Any = None,
    hedges: Sequence[Hedge | str] = (),
    index: Fits | None = None,
    progress: bool = False,
) -> Outcome:
    """Value a portfolio, and write report.html, reserve.xlsx and CSV tables to the folder `out`.

    Args:
        fit: One fit, a joint one, or a list of one for each sex.
        level: The confidence of VaR and TVaR.
        baseline: The name of a classical age model to compare with, or "none".
        covariates: The future values of the fit's covariates, as a table by year.
        long_term_rate: A rate, or the arguments of `Forecast.with_long_term_rate` as a mapping.
        scale: A published scale of improvement to value on as well, or one for each sex.
        previous, exits: The folder of the last valuation, to explain the change from, and the ids
            of those who have since left alive.
        cost_of_capital, capital_taper: As for `Valuation.risk_margin`.
        economy: Scenarios of interest and inflation, as `Valuation.under` takes them.

    The other arguments are those of `Portfolio.value`.
    """
    one_of("baseline", baseline, (*BASELINES, "none"))
    if probability("--level", level) < 0.5:
        raise SpecificationError(f"--level is a confidence, such as 0.995, not {level:g}.")
    if not isinstance(portfolio, Portfolio):
        raise SpecificationError("Read the policies first, by bayesmort.actuarial.read_portfolio.")
    table, experience = (None, None) if base is None else (base.table, base.experience)
    share("--cost-of-capital", cost_of_capital), share("--capital-taper", capital_taper)
    if exits and previous is None:
        raise SpecificationError("--exits are since the valuation in --previous. Name its folder.")
    earlier = None if previous is None else position.saved_file(previous)
    last = None if earlier is None else position.Position.load(earlier)
    where = Destination.of(
        out, interest, inflation, covariates, table, experience, scale, economy, earlier
    )
    asked = {"draws": draws, "scale": scale, "previous": previous, "economy": economy}
    asked |= {"hedges": hedges or None, "experience": experience}
    likely = [name for key, value in asked.items() if value is not None for name in _OPTIONAL[key]]
    # Anything in the way is refused before the long work.
    where.claim("reserve", [*FILES, *likely])
    future: dict[str, Any] = {
        "seed": resolve_seed(seed),
        "pandemics": pandemics,
        "given": given,
        "closing": closing,
    }
    settings: dict[str, Any] = future | {"draws": draws, "correlation": correlation, "base": base}
    settings |= {"shocks": shocks, "shock_options": shock_options, "progress": progress}
    settings["inflation"] = inflation
    with noted_warnings() as noted:
        curve, fits = spot_rates(interest), each_fit(fit, covariates, long_term_rate)
        shared_out(given, fits)  # It refuses an unclear condition before any valuation.
        on_scale = classical = on_own = None
        if scale is not None:
            on_scale = other_bases.on_scale(
                scale, base, fits, portfolio, curve, year=year, closing=closing, inflation=inflation
            )
        nation = None if index is None else each_fit(index, covariates, long_term_rate)
        valuation = portfolio.value(fits, curve, year=year, hedges=hedges, index=nation, **settings)
        parts = [scheme.experience_part(valuation)] if valuation.counted else []
        if last is not None:
            parts.append(scheme.change_part(explain_change(last, valuation, exits=exits)))
        if draws >= fewest_draws(level):
            parts.append(scheme.margin_part(valuation, cost_of_capital, level, capital_taper))
        if economy is not None:
            parts.append(scheme.economy_part(valuation.under(economy), level))
        if hedges:
            parts.append(scheme.hedge_part(valuation, level))
        if long_term_rate is not None:
            on_own = portfolio.value(each_fit(fits), curve, year=year, **settings)
        if baseline != "none" and any(own.model.name != baseline for own in fits):
            classical = other_bases.under_baseline(
                baseline, fits, portfolio, curve, year=year, **settings
            )
        what_if, compared = (
            other_bases.what_if(valuation, fits, portfolio, curve, settings) if given else ([], {})
        )
        end, count = int(valuation.cash_flows["year"][-1]), min(draws, COMPARED_DRAWS)
        if given:
            end = max([end, *(each.year for each in listed_conditions(given))])
        improvements = tables_of(fits, base, (), last_year=end, draws=count, **future)
    said = dict.fromkeys([*where.warnings, *noted])
    results = Reserving(
        valuation,
        classical,
        level,
        fits,
        correlation,
        [without_folders(text, where.inputs) for text in said],
        what_if,
        compared,
        base,
        on_scale,
        on_own,
        parts,
    )
    tables = results.tables() | {"improvements": improvements}
    optional = [name for names in _OPTIONAL.values() for name in names]
    names = [*FILES, *(name for name in optional if Path(name).stem in tables)]
    output = where.claim("reserve", names, outdated=optional)
    with output.staged() as folder:
        valuation.save(folder / position.FILE)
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
