"""`bayesmort loan`: the schedule of a loan, and the premiums that insure it."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bayesmort import studies
from bayesmort.cli import basis
from bayesmort.cli.flags import Decimal, Encoding, Seed, Sheet, option
from bayesmort.cli.layouts import LayoutFiles, Layouts
from bayesmort.cli.parsing import parse_interest, parse_rate
from bayesmort.cli.results import conclude, destination
from bayesmort.errors import SpecificationError
from bayesmort.studies.typed import parse_list

_ILLNESS = "Critical illness"


def loan(
    context: typer.Context,
    fit_file: basis.FitFile,
    age: Annotated[int, option("N", "The borrower's age.", min=0, max=119)],
    term: Annotated[int, option("N", "The years of the loan.", min=1)],
    amount: Annotated[float, option("MONEY", "The sum borrowed.")] = 200_000,
    rate: Annotated[str, option("RATE", "The loan's rate of interest.", "--rate")] = "0.07",
    interest: basis.Interest = "0.02",
    cover: Annotated[
        list[str] | None,
        option(
            "NAME",
            "What is covered: death (SIL), death from --causes (SpeIL), diagnosis (SCILsa), "
            "diagnosis or death (SCILa), or diagnosis or death from --causes (SpeCILa).",
            show_default="all that the options allow",
        ),
    ] = None,
    causes: Annotated[
        str | None, option("A,B", "The causes of death of SpeIL and SpeCILa.")
    ] = None,
    premium_term: Annotated[
        int | None, option("N", "Years of premiums.", min=1, show_default="the term")
    ] = None,
    multiplier: Annotated[float, option("FACTOR", "A factor on the borrower's mortality.")] = 1.0,
    year: basis.Year = None,
    draws: basis.Draws = 2000,
    seed: Seed = 1,
    closing: basis.Closing = "kannisto",
    long_term_rate: basis.LongTermRate = None,
    long_term_years: basis.LongTermYears = None,
    taper: basis.LongTermTaper = None,
    out: Annotated[Path | None, option("DIR", "Also write the two tables here, as CSV.")] = None,
    diagnosis: Annotated[
        Path | None, option("FILE", "Diagnosis rates by age: CSV, Excel or XTbML.", panel=_ILLNESS)
    ] = None,
    overlap: Annotated[
        str,
        option(
            "0-1", "The share of deaths from the causes that follow a diagnosis.", panel=_ILLNESS
        ),
    ] = "0",
    sex: Annotated[
        str | None,
        option(
            "SEX",
            "Whose diagnosis rates to read.",
            "--sex",
            panel=_ILLNESS,
            show_default="the fit's",
        ),
    ] = None,
    smoker: Annotated[
        bool | None,
        option("", "Whose diagnosis rates to read.", "--smoker/--non-smoker", panel=_ILLNESS),
    ] = None,
    per: Annotated[
        float | None,
        option(
            "N", "The number of lives that a diagnosis rate is per, such as 1000.", panel=_ILLNESS
        ),
    ] = None,
    population: basis.Population = None,
    layout: LayoutFiles = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Price the insurance of a loan's outstanding debt against death and critical illness."""
    from bayesmort.actuarial.diagnosis import read_diagnosis
    from bayesmort.actuarial.loans import Loan
    from bayesmort.studies.loan_pricing import borrower_fit

    debt = Loan(amount, term, parse_rate("--rate", rate))
    layouts = Layouts(layout)
    discounting, shared = layouts.on(parse_interest(interest)), parse_rate("--overlap", overlap)
    if diagnosis is None and (shared or sex or per or smoker is not None):
        raise SpecificationError("--overlap, --sex, --smoker and --per need a --diagnosis table.")
    fit, rates = borrower_fit(basis.load_fits([fit_file], population)), None
    if (source := layouts.on(diagnosis, main=True)) is not None:
        keys: Any = {"sheet": sheet, "encoding": encoding, "decimal": decimal}
        whose = _borrower_sex(sex, getattr(fit.data, "sex", None))
        rates = read_diagnosis(source, sex=whose, smoker=smoker, per=per, **keys)
    outcome = studies.loan(
        fit,
        debt,
        age,
        out=out and destination(context, out, [fit_file, diagnosis]),
        interest=discounting,
        covers=parse_list(",".join(cover or ())),
        draws=draws,
        seed=seed,
        causes=None if causes is None else parse_list(causes),
        diagnosis=rates,
        overlap=shared,
        premium_term=premium_term,
        multiplier=multiplier,
        year=year,
        closing=closing,
        long_term_rate=basis.long_term_view(long_term_rate, long_term_years, taper),
    )
    conclude(outcome)


def _borrower_sex(given: str | None, fitted: str | None) -> str | None:
    fitted = fitted if fitted in ("female", "male") else None
    if given and fitted and given != fitted:
        raise SpecificationError(f"--sex is {given}, and the fit is of {fitted}s.")
    return given or fitted
