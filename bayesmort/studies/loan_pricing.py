"""The study `loan`: the schedule of a loan, and the premiums that insure it."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayesmort._files import PathLike
from bayesmort._random import resolve_seed
from bayesmort._spreadsheet import write_csv
from bayesmort.actuarial.cohorts import years_before
from bayesmort.actuarial.interest import Interest, spot_rates
from bayesmort.actuarial.loans import NEED_CAUSES, NEED_DIAGNOSIS, Loan
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.fitting.given import label_of
from bayesmort.report.page import Table
from bayesmort.studies.fits import Fits, check_converged, each_fit, first_year
from bayesmort.studies.outcome import Destination, Outcome

FILES = ("premiums.csv", "schedule.csv")
_PAYS_ON = {
    "SIL": "death",
    "SpeIL": "death from the causes",
    "SCILsa": "diagnosis",
    "SCILa": "diagnosis or death",
    "SpeCILa": "diagnosis or death from the causes",
}


def loan(
    fit: Fits,
    debt: Loan,
    age: int,
    *,
    interest: Interest = 0.02,
    covers: Sequence[str] = (),
    draws: int = 2000,
    seed: int = 1,
    long_term_rate: Any = None,
    out: PathLike | Destination | None = None,
    **terms: Any,
) -> Outcome:
    """Price the insurance of a loan's outstanding debt, for a borrower of this `age`.

    Args:
        covers: Their names. By default, all that the `terms` allow.
        long_term_rate: A rate, or the arguments of `Forecast.with_long_term_rate` as a mapping.
        out: A folder for premiums.csv and schedule.csv, if they are wanted as files.
        terms: `causes`, `diagnosis`, `overlap` and the other options of `Loan.price`.
    """
    causes, diagnosis, seed = terms.get("causes"), terms.get("diagnosis"), resolve_seed(seed)
    names = _covers(covers, has_causes=causes is not None, has_diagnosis=diagnosis is not None)
    output = None if out is None else Destination.of(out, interest).claim("loan", FILES)
    own, curve = borrower_fit(fit, long_term_rate), spot_rates(interest)
    first = first_year([own])
    horizon = int(years_before(terms, first)) + debt.term  # type: ignore[arg-type]
    prices: dict[str, list[pd.DataFrame]] = {name: [] for name in names}
    for chunk in own.forecast_chunks(horizon, draws=draws, seed=seed):
        for name, parts in prices.items():
            parts.append(debt.price(chunk, age, curve, name, **terms).to_dataframe())  # type: ignore[arg-type]
    premiums = pd.DataFrame(
        [_row(name, pd.concat(parts), debt.instalment) for name, parts in prices.items()]
    )
    tables = {"premiums": premiums, "schedule": debt.schedule().reset_index()}
    lines = [
        f"A loan of {debt.amount:,.2f} over {debt.term} years at {debt.rate:.2%}, "
        f"taken at age {age} in {first + horizon - debt.term}",
        f"{own.model.name}, {own.data.label}, {draws:,} scenarios, seed {seed}",
    ]
    if own._view:
        lines.append(f"Long-term rate: {own._view}")
    if causes:
        lines.append(f"Causes: {causes if isinstance(causes, str) else ', '.join(causes)}")
    if diagnosis is not None:
        source = getattr(diagnosis, "attrs", {}).get("source", "your rates")
        lines.append(
            f"Diagnosis: {source}, with an overlap of "
            f"{terms.get('overlap', 0):.0%} with those deaths"
        )
    lines += [f"\n{_as_text(table)}" for table in tables.values()]
    if output is not None:
        with output.staged() as folder:
            for name, table in tables.items():
                write_csv(table, folder / f"{name}.csv", "%.2f")
        lines.append(f"\n{output}")
    return Outcome("\n".join(lines), tables, output.files if output else (), check_converged([own]))


def borrower_fit(fits: Fits, long_term_rate: Any = None) -> Any:
    """The fit of the one population that a loan is priced on."""
    fit, *others = each_fit(fits, None, long_term_rate)
    if others:
        labels = "; ".join(map(label_of, (fit, *others)))
        raise SpecificationError(
            f"Say whose the loan is, by fit[label] or with --population and one of: {labels}."
        )
    return fit


def _as_text(table: pd.DataFrame) -> str:
    table = table.rename(columns={"lower": "5%", "upper": "95%"})
    table = table.rename(columns=lambda name: name.replace("_", " "))
    return Table(table, "", formats=dict.fromkeys(table.select_dtypes(float), ",.2f")).as_text()


def _covers(asked: Sequence[str], *, has_causes: bool, has_diagnosis: bool) -> list[str]:
    """The covers that were asked for, or else every one that can be priced."""
    lacking = dict.fromkeys(() if has_causes else NEED_CAUSES, "--causes, such as circulatory")
    lacking |= dict.fromkeys(() if has_diagnosis else NEED_DIAGNOSIS, "a --diagnosis table")
    if not asked:
        return [name for name in _PAYS_ON if name not in lacking]
    known, chosen = {name.casefold(): name for name in _PAYS_ON}, []
    for text in [asked] if isinstance(asked, str) else asked:
        if (name := known.get(text.strip().casefold())) is None:
            raise SpecificationError(unknown_name("cover", text, _PAYS_ON))
        if name in lacking:
            raise SpecificationError(f"{name} cover needs {lacking[name]}.")
        chosen.append(name)
    return chosen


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
