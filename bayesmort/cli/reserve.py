"""`bayesmort reserve`: the distribution of a portfolio's liability, and the capital for it."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from bayesmort import studies
from bayesmort.cli import base_table, basis
from bayesmort.cli.flags import (
    Decimal,
    Encoding,
    Folder,
    Seed,
    Sheet,
    layout_option,
    option,
    with_groups,
)
from bayesmort.cli.layouts import LayoutFiles, Layouts
from bayesmort.cli.parsing import (
    parse_given,
    parse_interest,
    parse_pandemics,
    parse_rate,
    parse_settings,
    parse_stress,
)
from bayesmort.cli.results import conclude, destination
from bayesmort.cli.year_end import YearEndOptions
from bayesmort.studies.noted import noted_warnings


@with_groups
def reserve(
    context: typer.Context,
    table: base_table.TableOptions,
    year_end: YearEndOptions,
    fit_files: Annotated[
        list[Path],
        typer.Argument(metavar="FIT...", help="A fit.nc, which may be joint, or one for each sex."),
    ],
    portfolio_file: Annotated[
        Path,
        typer.Argument(
            metavar="PORTFOLIO", help="CSV or Excel, with contract, amount, and age or birth."
        ),
    ],
    interest: basis.Interest,
    out: Folder = Path("reserve"),
    inflation: Annotated[
        str | None,
        option(
            "RATE|FILE",
            "The rate of inflation, or a curve as for --interest, for benefits that follow prices.",
        ),
    ] = None,
    population: basis.Population = None,
    year: basis.Year = None,
    date: Annotated[
        str | None, option("YYYY-MM-DD", "The valuation date, which dates of birth need.")
    ] = None,
    defaults: Annotated[
        list[str] | None,
        option(
            "FIELD=VALUE",
            "Fill in a field for the policies that lack it, as in frequency=12. Repeat it for "
            "more.",
            "--set",
        ),
    ] = None,
    ignore: Annotated[
        list[str] | None,
        option(
            "COLUMN",
            "A column of the portfolio that has no bearing on the value. Repeat it for more.",
        ),
    ] = None,
    level: Annotated[
        str, option("LEVEL", "The confidence level of the capital, the VaR and the TVaR.")
    ] = "0.995",
    draws: basis.Draws = 10_000,
    seed: Seed = 1,
    baseline: Annotated[
        str, option("NAME", "A classical age model to compare with, such as cbd-ml; or none.")
    ] = "lee-carter-ml",
    correlation: Annotated[
        float,
        option(
            "0-1", "With a separate fit for each sex, how closely their longevity moves together."
        ),
    ] = 1.0,
    closing: basis.Closing = "kannisto",
    pandemics: basis.FuturePandemics = None,
    given: basis.GivenLevels = None,
    covariates: basis.FutureCovariates = None,
    long_term_rate: basis.LongTermRate = None,
    long_term_years: basis.LongTermYears = None,
    taper: basis.LongTermTaper = None,
    shock: Annotated[
        list[str] | None,
        option(
            "CAUSE=FACTOR",
            "A stress, as cancer=0.5 or all=0.9,interest=-1%. Repeat it for more.",
            panel="Shocks",
        ),
    ] = None,
    shock_method: basis.ShockMethod = None,
    shock_ages: basis.ShockAges = None,
    shock_start: basis.ShockStart = None,
    phase_in: basis.PhaseIn = None,
    layout: LayoutFiles = None,
    scale: base_table.ScaleFiles = None,
    day_first: Annotated[
        bool | None,
        layout_option(
            "", "Whether 01/02/1950 has the day or the month first.", "--day-first/--month-first"
        ),
    ] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Value a portfolio: best estimate, cash flows, capital, and stresses.

    Writes report.html, and its figures and improvement scale as CSV and as reserve.xlsx.
    """
    from bayesmort.actuarial.portfolio import read_portfolio

    layouts = Layouts(layout)
    settings: dict[str, Any] = {
        "level": parse_rate("--level", level),
        "interest": layouts.on(parse_interest(interest)),
        "inflation": inflation and layouts.on(parse_interest(inflation, "--inflation")),
        **year_end.settings(fit_files, layouts),
        "shocks": [parse_stress(text) for text in shock or []],
        "shock_options": basis.shock_options(
            shock, shock_method, shock_ages, shock_start, phase_in
        ),
        "pandemics": parse_pandemics(pandemics),
        "given": parse_given(given),
        "scale": layouts.on(base_table.files_by_sex(scale)),
    }
    with noted_warnings() as noted:
        fits = basis.load_fits(fit_files, population)
        portfolio = read_portfolio(
            layouts.on(portfolio_file, main=True),
            date=date or (year and f"{year}-01-01") or None,
            defaults=parse_settings("--set", defaults or ()),
            ignore=ignore or (),
            day_first=day_first,
            sheet=sheet,
            encoding=encoding,
            decimal=decimal,
        )
    outcome = studies.reserve(
        fits,
        portfolio if date else replace(portfolio, date=None),
        out=destination(context, out, [*fit_files, portfolio_file, table.records], noted),
        year=year,
        draws=draws,
        seed=seed,
        baseline=baseline,
        correlation=correlation,
        closing=closing,
        covariates=layouts.on(covariates),
        long_term_rate=basis.long_term_view(long_term_rate, long_term_years, taper),
        base=table.base(fits, layouts),
        progress=True,
        **settings,
    )
    conclude(outcome)
