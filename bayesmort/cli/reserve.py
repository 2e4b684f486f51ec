"""`bayesmort reserve`: the distribution of a portfolio's liability, and the capital for it."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from bayesmort.cli import base_table, basis
from bayesmort.cli.flags import Decimal, Encoding, Folder, Seed, Sheet, layout_option, option
from bayesmort.cli.folder import Output
from bayesmort.cli.parsing import (
    parse_given,
    parse_interest,
    parse_pandemics,
    parse_rate,
    parse_settings,
    parse_shock,
)
from bayesmort.errors import SpecificationError

FILES = (
    *("risk.csv", "stresses.csv", "cash_flows.csv", "policies.csv", "draws.csv", "report.html"),
    *("improvements.csv", "experience.csv", "scales.csv", "reserve.xlsx"),
)
BASELINES = (
    *("lee-carter-ml", "heligman-pollard-ls", "cause-logit-ml"),
    *("cbd-ml", "apc", "renshaw-haberman", "m7", "plat"),
)


def reserve(
    context: typer.Context,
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
    population: basis.Population = None,
    year: basis.Year = None,
    date: Annotated[
        str | None, option("YYYY-MM-DD", "The valuation date, which dates of birth need.")
    ] = None,
    defaults: Annotated[
        list[str] | None,
        option("FIELD=VALUE", "For policies that lack it, as frequency=12. Repeat it.", "--set"),
    ] = None,
    ignore: Annotated[
        list[str] | None, option("COLUMN", "One that has no bearing on the value. Repeat it.")
    ] = None,
    level: Annotated[str, option("LEVEL", "The confidence of VaR and TVaR.")] = "0.995",
    draws: basis.Draws = 10_000,
    seed: Seed = 1,
    baseline: Annotated[
        str, option("NAME", f"To compare with: {', '.join(BASELINES)} or none.")
    ] = BASELINES[0],
    correlation: Annotated[
        float, option("0-1", "How closely the longevity of the sexes moves together.")
    ] = 1.0,
    closing: basis.Closing = "kannisto",
    pandemics: basis.FuturePandemics = None,
    given: basis.GivenLevels = None,
    covariates: basis.FutureCovariates = None,
    shock: Annotated[
        list[str] | None,
        option("CAUSE=FACTOR", "A stress, such as cancer=0.5. Repeat it for more.", panel="Shocks"),
    ] = None,
    shock_method: basis.ShockMethod = None,
    shock_ages: basis.ShockAges = None,
    shock_start: basis.ShockStart = None,
    phase_in: basis.PhaseIn = None,
    table: base_table.TableFiles = None,
    table_year: base_table.TableYear = None,
    age_rating: base_table.AgeRating = 0,
    table_share: base_table.TableShare = "1",
    ultimate: base_table.Ultimate = False,
    age_basis: base_table.AgeBasis = None,
    experience: base_table.ExperienceFiles = None,
    scale: base_table.ScaleFiles = None,
    day_first: Annotated[
        bool | None, layout_option("", "The order in 01/02/1950.", "--day-first/--month-first")
    ] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Value a portfolio: best estimate, cash flows, capital, and stresses.

    Writes report.html, and its figures and improvement scale as CSV and as reserve.xlsx.
    """
    import pandas as pd

    from bayesmort._checks import one_of, probability
    from bayesmort._files import without_folders
    from bayesmort._spreadsheet import write_csv, write_workbook
    from bayesmort.actuarial.interest import spot_rates
    from bayesmort.actuarial.portfolio import read_portfolio
    from bayesmort.cli import other_bases
    from bayesmort.cli.noted import noted_warnings
    from bayesmort.fitting.given import shared_out
    from bayesmort.forecasting.conditions import listed_conditions
    from bayesmort.report.reserving import Reserving
    from bayesmort.report.reserving_page import write_report
    from bayesmort.report.words import bullet

    one_of("baseline", baseline, (*BASELINES, "none"))
    confidence = probability("--level", parse_rate("--level", level))
    if confidence < 0.5:
        raise SpecificationError(f"--level is a confidence, such as 0.995, not {level}.")
    discounting = parse_interest(interest)
    settings: dict[str, Any] = {
        "shocks": [parse_shock(text) for text in shock or []],
        "shock_options": basis.shock_options(
            shock, shock_method, shock_ages, shock_start, phase_in
        ),
        "draws": draws,
        "seed": seed,
        "correlation": correlation,
        "closing": closing,
        "pandemics": parse_pandemics(pandemics),
        "given": parse_given(given),
    }
    curve_file = discounting if isinstance(discounting, Path) else None
    others = base_table.input_files(table, experience, scale)
    inputs = [*fit_files, portfolio_file, curve_file, covariates, *others]
    optional = {"experience.csv": experience, "scales.csv": scale}
    names = [name for name in FILES if optional.get(name, True)]
    output = Output("reserve", out, names, inputs=inputs, outdated=FILES)
    with noted_warnings() as noted:
        curve, fits = spot_rates(discounting), basis.load_fits(fit_files, population, covariates)
        shared_out(settings["given"], fits)
        layout = {"sheet": sheet, "encoding": encoding, "decimal": decimal}
        fields = parse_settings("--set", defaults or ())
        day = date or (year and f"{year}-01-01") or None
        portfolio = read_portfolio(
            portfolio_file,
            date=day,
            defaults=fields,
            ignore=ignore or (),
            day_first=day_first,
            **layout,
        )
        portfolio = portfolio if date else replace(portfolio, date=None)
        base = settings["base"] = base_table.base_of(
            table, table_year, age_rating, table_share, ultimate, age_basis, experience, fits
        )
        on_scale = scale and other_bases.on_scale(
            scale, base, fits, portfolio, curve, year=year, closing=closing
        )
        valuation = portfolio.value(fits, curve, year=year, progress=True, **settings)
        classical = None
        if baseline != "none" and any(fit.model.name != baseline for fit in fits):
            classical = other_bases.under_baseline(
                baseline, fits, portfolio, curve, year=year, **settings
            )
        what_if, compared = (
            other_bases.what_if(valuation, fits, portfolio, curve, settings) if given else ([], {})
        )
        future = {name: settings[name] for name in ("seed", "pandemics", "given", "closing")}
        last, count = int(valuation.cash_flows["year"][-1]), min(draws, basis.COMPARED_DRAWS)
        if given:
            last = max([last, *(each.year for each in listed_conditions(settings["given"]))])
        improvements = base_table.tables_of(fits, base, (), last_year=last, draws=count, **future)
    cautions = [without_folders(text, filter(None, inputs)) for text in dict.fromkeys(noted)]
    results = Reserving(
        valuation,
        classical,
        confidence,
        curve,
        fits,
        closing,
        correlation,
        cautions,
        what_if,
        compared,
        base,
        on_scale or None,
    )
    with output.staged() as folder:
        tables = results.tables() | {"improvements": improvements}
        for name, figures in tables.items():
            write_csv(figures, folder / f"{name}.csv", "%.12g")
        # All of a large book's fields would take longer to write than to value.
        tables["policies"] = tables["policies"].filter(["line", "id", "life", "best_estimate"])
        findings = pd.DataFrame({"finding": [*results.cautions(), *cautions, *results.findings()]})
        write_workbook({"findings": findings} | tables, folder / "reserve.xlsx")
        write_report(results, folder / "report.html", portfolio_file.name, context.obj)
    print(f"{portfolio_file.name}: {valuation.attrs['model']}, {valuation.attrs['population']}\n")
    for finding in (*results.cautions(), *results.findings()):
        print(bullet(finding))
    print(f"\n{results.risk_table().as_text()}\n\nWrote {', '.join(names)} to {out}")
    basis.stop_unless_converged(fits)
