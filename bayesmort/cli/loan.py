"""`bayesmort loan`: the schedule of a loan, and the premiums that insure it."""

from pathlib import Path
from typing import Annotated, Any

from bayesmort.cli import basis
from bayesmort.cli.flags import Decimal, Encoding, Seed, Sheet, option
from bayesmort.cli.folder import Output
from bayesmort.cli.parsing import parse_interest, parse_list, parse_rate
from bayesmort.errors import SpecificationError, unknown_name

FILES = ("premiums.csv", "schedule.csv")
_ILLNESS = "Critical illness"
_PAYS_ON = {
    "SIL": "death",
    "SpeIL": "death from the causes",
    "SCILsa": "diagnosis",
    "SCILa": "diagnosis or death",
    "SpeCILa": "diagnosis or death from the causes",
}


def loan(
    fit_file: basis.FitFile,
    age: Annotated[int, option("N", "The borrower's age.", min=0, max=119)],
    term: Annotated[int, option("N", "The years of the loan.", min=1)],
    amount: Annotated[float, option("MONEY", "The sum borrowed.")] = 200_000,
    rate: Annotated[str, option("RATE", "The loan's rate of interest.", "--rate")] = "0.07",
    interest: basis.Interest = "0.02",
    cover: Annotated[
        list[str] | None,
        option("NAME", f"{', '.join(_PAYS_ON)}.", show_default="all that the options allow"),
    ] = None,
    causes: Annotated[
        str | None, option("A,B", "The causes of death of SpeIL and SpeCILa.")
    ] = None,
    premium_term: Annotated[
        int | None, option("N", "Years of premiums.", min=1, show_default="the term")
    ] = None,
    multiplier: Annotated[float, option("FACTOR", "On the borrower's mortality.")] = 1.0,
    year: basis.Year = None,
    draws: basis.Draws = 2000,
    seed: Seed = 1,
    closing: basis.Closing = "kannisto",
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
        option("SEX", "Whose rates to read.", "--sex", panel=_ILLNESS, show_default="the fit's"),
    ] = None,
    smoker: Annotated[
        bool | None, option("", "Whose rates to read.", "--smoker/--non-smoker", panel=_ILLNESS)
    ] = None,
    per: Annotated[
        float | None, option("N", "The lives that a rate is for, such as 1000.", panel=_ILLNESS)
    ] = None,
    population: basis.Population = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Price the insurance of a loan's outstanding debt against death and critical illness."""
    import pandas as pd

    from bayesmort._spreadsheet import write_csv
    from bayesmort.actuarial.cohorts import years_before
    from bayesmort.actuarial.diagnosis import read_diagnosis
    from bayesmort.actuarial.interest import spot_rates
    from bayesmort.actuarial.loans import Loan
    from bayesmort.report.page import Table

    debt = Loan(amount, term, parse_rate("--rate", rate))
    covers = _covers(cover, has_causes=causes is not None, has_diagnosis=diagnosis is not None)
    discounting, shared = parse_interest(interest), parse_rate("--overlap", overlap)
    if diagnosis is None and (shared or sex or per or smoker is not None):
        raise SpecificationError("--overlap, --sex, --smoker and --per need a --diagnosis table.")
    curve_file = discounting if isinstance(discounting, Path) else None
    inputs = [fit_file, diagnosis, curve_file]
    output = None if out is None else Output("loan", out, FILES, inputs=inputs)
    (fit, *others), curve = basis.load_fits([fit_file], population), spot_rates(discounting)
    if others:
        labels = "; ".join(each.label for each in (fit, *others))
        raise SpecificationError(f"Say whose the loan is, with --population and one of: {labels}.")
    terms: dict[str, Any] = {
        "causes": None if causes is None else parse_list(causes),
        "overlap": shared,
        "premium_term": premium_term,
        "multiplier": multiplier,
        "year": year,
        "closing": closing,
    }
    if diagnosis is not None:
        layout = {"sheet": sheet, "encoding": encoding, "decimal": decimal}
        whose = _borrower_sex(sex, getattr(fit.data, "sex", None))
        terms["diagnosis"] = read_diagnosis(diagnosis, sex=whose, smoker=smoker, per=per, **layout)
    first = int(fit.data.years[-1]) + 1
    prices: dict[str, list[pd.DataFrame]] = {name: [] for name in covers}
    for chunk in fit.forecast_chunks(
        int(years_before({"year": year}, first)) + term, draws=draws, seed=seed
    ):
        for name, parts in prices.items():
            parts.append(debt.price(chunk, age, curve, name, **terms).to_dataframe())  # type: ignore[arg-type]
    premiums = pd.DataFrame(
        [_row(name, pd.concat(parts), debt.instalment) for name, parts in prices.items()]
    )
    schedule = debt.schedule().reset_index()
    if output is not None:
        with output.staged() as folder:
            for name, table in zip(FILES, (premiums, schedule), strict=True):
                write_csv(table, folder / name, "%.2f")
    print(
        f"A loan of {amount:,.2f} over {term} years at {debt.rate:.2%}, "
        f"taken at age {age} in {year or first}\n"
        f"{fit.model.name}, {fit.data.label}, {draws:,} scenarios, seed {seed}"
    )
    if causes:
        print(f"Causes: {', '.join(terms['causes'])}")
    if diagnosis:
        print(f"Diagnosis: {diagnosis.name}, with an overlap of {shared:.0%} with those deaths")
    for table in (premiums.rename(columns={"lower": "5%", "upper": "95%"}), schedule):
        table = table.rename(columns=lambda name: name.replace("_", " "))
        money = dict.fromkeys(table.select_dtypes(float), ",.2f")
        print(f"\n{Table(table, '', formats=money).as_text()}")
    if out is not None:
        print(f"\nWrote {' and '.join(FILES)} to {out}")
    basis.stop_unless_converged([fit])


def _covers(asked: list[str] | None, *, has_causes: bool, has_diagnosis: bool) -> list[str]:
    """The covers that were asked for, or else every one that can be priced."""
    from bayesmort.actuarial.loans import NEED_CAUSES, NEED_DIAGNOSIS

    lacking = dict.fromkeys(() if has_causes else NEED_CAUSES, "--causes, such as circulatory")
    lacking |= dict.fromkeys(() if has_diagnosis else NEED_DIAGNOSIS, "a --diagnosis table")
    if not asked:
        return [name for name in _PAYS_ON if name not in lacking]
    known, chosen = {name.casefold(): name for name in _PAYS_ON}, []
    for text in ",".join(asked).split(","):
        if (name := known.get(text.strip().casefold())) is None:
            raise SpecificationError(unknown_name("cover", text, _PAYS_ON))
        if name in lacking:
            raise SpecificationError(f"{name} cover needs {lacking[name]}.")
        chosen.append(name)
    return chosen


def _borrower_sex(given: str | None, fitted: str | None) -> str | None:
    fitted = fitted if fitted in ("female", "male") else None
    if given and fitted and given != fitted:
        raise SpecificationError(f"--sex is {given}, and the fit is of {fitted}s.")
    return given or fitted


def _row(cover: str, price: Any, instalment: float) -> dict[str, Any]:
    """The premium that is fair on average over the scenarios, and the range of each one's own."""
    single = price["single_premium"]
    annuity = (single / price["premium"]).mean() if single.any() else 1.0
    premium = single.mean() / annuity
    lower, upper = price["premium"].quantile([0.05, 0.95])
    return {
        "cover": cover,
        "pays_on": _PAYS_ON[cover],
        "single_premium": single.mean(),
        "premium": premium,
        "lower": lower,
        "upper": upper,
        "payment": instalment + premium,
    }
