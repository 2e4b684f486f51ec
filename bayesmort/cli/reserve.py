"""`bayesmort reserve`: the distribution of a portfolio's liability, and the capital for it."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from bayesmort.cli import basis
from bayesmort.cli.flags import Decimal, Encoding, Folder, Seed, Sheet, option
from bayesmort.cli.folder import check_folder, staged_folder
from bayesmort.cli.parsing import (
    parse_given,
    parse_interest,
    parse_pandemics,
    parse_rate,
    parse_shock,
)
from bayesmort.errors import BayesmortError, BayesmortWarning, SpecificationError

FILES = ("risk.csv", "stresses.csv", "cash_flows.csv", "policies.csv", "draws.csv", "report.html")
BASELINES = ("lee-carter-ml", "heligman-pollard-ls", "cause-logit-ml")
BASELINES += ("cbd-ml", "apc", "renshaw-haberman", "m7", "plat")


def reserve(
    context: typer.Context,
    fit_files: Annotated[
        list[Path],
        typer.Argument(metavar="FIT...", help="A fit.nc, which may be joint, or one for each sex."),
    ],
    portfolio_file: Annotated[
        Path,
        typer.Argument(
            metavar="PORTFOLIO", help="CSV or Excel, with the columns contract, age and amount."
        ),
    ],
    interest: basis.Interest,
    out: Folder = Path("reserve"),
    population: basis.Population = None,
    year: basis.Year = None,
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
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Value a portfolio: best estimate, cash flows, capital, and stresses.

    Writes report.html, and the figures behind it as CSV.
    """
    from bayesmort._checks import one_of, probability
    from bayesmort._spreadsheet import write_csv
    from bayesmort.actuarial.interest import spot_rates
    from bayesmort.actuarial.portfolio import read_portfolio
    from bayesmort.cli.noted import noted_warnings
    from bayesmort.report.reserving import Reserving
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
    check_folder(out, FILES, [*fit_files, portfolio_file, curve_file, covariates])
    with noted_warnings() as noted:
        curve, fits = spot_rates(discounting), basis.load_fits(fit_files, population, covariates)
        portfolio = read_portfolio(portfolio_file, sheet=sheet, encoding=encoding, decimal=decimal)
        valuation = portfolio.value(fits, curve, year=year, progress=True, **settings)
        classical = None
        if baseline != "none" and any(fit.model.name != baseline for fit in fits):
            classical = _under_baseline(baseline, fits, portfolio, curve, year=year, **settings)
        what_if: Any = _what_if(valuation, fits, portfolio, curve, settings) if given else ([], {})
    cautions = list(dict.fromkeys(noted))
    results = Reserving(
        valuation, classical, confidence, curve, fits, closing, correlation, cautions, *what_if
    )
    with staged_folder(out, FILES) as folder:
        for name, table in results.tables().items():
            write_csv(table, folder / f"{name}.csv", "%.12g")
        results.write(folder / "report.html", portfolio_file.name, context.obj)
    print(f"{portfolio_file.name}: {valuation.attrs['model']}, {valuation.attrs['population']}\n")
    for finding in (*results.cautions(), *results.findings()):
        print(bullet(finding))
    print(f"\n{results.risk_table().as_text()}\n\nWrote {', '.join(FILES)} to {out}")
    basis.stop_unless_converged(fits)


def _what_if(valuation: Any, fits: list[Any], portfolio: Any, curve: Any, settings: Any) -> Any:
    """Each fit's forecasts with and without the conditions, and the portfolio under each kind."""
    from bayesmort.report.conditional import WhatIf, valued

    end, draws = int(valuation.cash_flows["year"][-1]), min(settings["draws"], basis.COMPARED_DRAWS)
    own = {name: settings[name] for name in ("given", "pandemics", "seed")}
    cases = [WhatIf.of(x, horizon=end - int(x.data.years[-1]), draws=draws, **own) for x in fits]
    options = {name: settings[name] for name in ("closing", "seed")}
    return cases, valued(cases, portfolio, curve, year=valuation.attrs["year"], **options)


def _under_baseline(name: str, fits: list[Any], portfolio: Any, curve: Any, **settings: Any) -> Any:
    """The valuation under a classical model of the same data. Its failure is only a warning."""
    from bayesmort.catalog import make_model

    try:
        twins = [make_model(name).fit(fit.data) for fit in fits]
        return portfolio.value(twins, curve, progress=True, **settings)
    except BayesmortError as error:
        warnings.warn(
            f"There is no comparison with {name}. {error}", BayesmortWarning, stacklevel=1
        )
        return None
