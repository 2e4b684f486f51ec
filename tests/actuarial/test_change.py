"""The analysis of change. Each thing that happens must show in its own step alone."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.actuarial import BaseTable, annuity, explain_change, read_portfolio

AGES = np.arange(40, 121)
TABLE = pd.Series(-np.expm1(-0.004 * np.exp(0.09 * (AGES - 60))), AGES)
BOOK = pd.DataFrame(
    {"id": [*"abcd"], "contract": "annuity", "age": [60, 70, 80, 90], "amount": 100.0, "sex": "F"}
)
LATER = BOOK.assign(age=BOOK["age"] + 1)


def gompertz(fall=0.01, first=2020):
    years = np.arange(first, 2110)
    rates = np.outer(np.exp(-fall * (years - 2020)), -np.log1p(-TABLE))
    return bm.Forecast.from_rates(xr.DataArray(rates, {"year": years, "age": AGES}))


def valued(book, year, forecast=None, interest=0.03, **options):
    forecast = gompertz() if forecast is None else forecast
    return read_portfolio(book).value(forecast, interest, year=year, seed=1, **options)


def steps(before, after, **options):
    found = explain_change(before, after, **options)["change"]
    # A reserve of ten billion is itself rounded to 2e-6.
    rounding = max(1e-6, found.size * np.spacing(before.best_estimate))
    assert found.sum() == pytest.approx(after.best_estimate - before.best_estimate, abs=rounding)
    return found


@pytest.mark.parametrize(
    ("now", "then"),
    [
        ({}, {}),
        ({"frequency": 12, "indexation": 0.02}, {"amount": 102}),
        ({"contract": "annuity-immediate", "indexation": "CPI", "cap": 0.02}, {"amount": 102}),
        ({"deferral": 3, "revaluation": "CPI", "premium": 9}, {"deferral": 2, "amount": 102.5}),
        ({"contract": "endowment", "term": 9, "premium": 5, "expense": 1}, {"term": 8}),
    ],
)
@pytest.mark.slow
def test_a_year_that_goes_as_expected_shows_only_interest_and_payments(now, then):
    lives = 2_000_000
    survivors = (lives * (1 - TABLE[BOOK["age"]].to_numpy())).round()
    before = valued(BOOK.assign(count=lives, **now), 2020, inflation=0.025)
    after = valued(LATER.assign(count=survivors, **now | then), 2021, inflation=0.025)
    found = steps(before, after) / before.best_estimate
    np.testing.assert_allclose(found.drop(["interest", "payments"]), 0, atol=1e-6)
    if not now:
        assert found["payments"] * before.best_estimate == pytest.approx(-400 * lives)
        assert found["interest"] == pytest.approx(0.03 * (1 + found["payments"]))


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.slow
def test_deaths_exits_entrants_and_benefits(named):
    def worth(age):
        return 100 * annuity(gompertz(), age, 0.03, year=2021).item()

    later = LATER.assign(id=[*"abez"], age=[61, 71, 45, 99], amount=[100, 110, 100, 100])[:3]
    books = [book if named else book.drop(columns="id") for book in (BOOK, later)]
    found = steps(valued(books[0], 2020), valued(books[1], 2021), exits=["c"] * named)
    released = sum(TABLE[age] * worth(age + 1) for age in BOOK["age"])
    assert found["exits"] == pytest.approx(-worth(81) * named)
    assert found["deaths against expected"] == pytest.approx(
        released - worth(91) - worth(81) * (not named)
    )
    assert found["entrants"] == pytest.approx(worth(45))
    assert found["changes to benefits"] == pytest.approx(0.1 * worth(71))


@pytest.mark.slow
def test_a_widows_new_pension_is_no_entrant():
    before = valued(BOOK.assign(spouse_age=65, reversion=0.5, status="pensioner"), 2020)
    later = LATER.assign(spouse_age=66, reversion=[0.5, 0.5, 0, 0], id=[*"abcw"])
    found = steps(before, valued(later.assign(status=[*["pensioner"] * 3, "widow"]), 2021))
    np.testing.assert_allclose(found[["entrants", "exits", "changes to benefits"]], 0, atol=1e-9)


@pytest.mark.parametrize(
    ("step", "change"),
    [
        ("base level", {"base": BaseTable(TABLE, year=2020, multiplier=0.9)}),
        ("trend", {"forecast": gompertz(0.02)}),
        ("discount curve", {"interest": {1: 0.01, 20: 0.025}}),
        ("inflation curve", {"inflation": 0.03}),
    ],
)
@pytest.mark.slow
def test_each_part_of_the_basis_has_its_step(step, change):
    basis = {"base": BaseTable(TABLE, year=2020), "inflation": 0.02}
    book, later = (each.assign(indexation="CPI") for each in (BOOK, LATER))
    before = valued(book, 2020, **basis)
    same, other = valued(later, 2021, **basis), valued(later, 2021, **basis | change)
    moved = steps(before, other) - steps(before, same)
    assert moved[step] == pytest.approx(other.best_estimate - same.best_estimate)
    np.testing.assert_allclose(moved.drop(step), 0, atol=1e-8)


@pytest.mark.slow
def test_a_saved_valuation_explains_the_same(forecast, tmp_path):
    book = BOOK.assign(contract=["annuity", "term"] * 2, term=9, causes=["", "Cancer"] * 2)
    before = valued(book, 2020, forecast)
    after = valued(book.assign(age=book["age"] + 2, term=7), 2022, forecast)
    before.save(tmp_path / "valuation.nc")
    found = steps(before, after)
    np.testing.assert_allclose(explain_change(tmp_path, after)["change"], found, atol=1e-9)
    assert abs(found["other"]) < 1e-3 * before.best_estimate


def test_a_valuation_saved_in_the_first_format_opens():
    stored = Path(__file__).with_name("formats") / "valuation-1.nc"
    options = {"base": BaseTable(TABLE, year=2020, multiplier=0.9)}
    after = valued(LATER[1:], 2021, **options)
    expected = steps(valued(BOOK, 2020, **options), after)
    np.testing.assert_allclose(explain_change(stored, after)["change"], expected, atol=1e-8)


def test_what_cannot_be_explained_is_refused(tmp_path):
    before, after = valued(BOOK, 2020), valued(LATER, 2021)
    with pytest.raises(bm.SpecificationError, match="in order"):
        explain_change(after, before)
    with pytest.raises(bm.DataError, match="'x' is no id"):
        explain_change(before, after, exits=["x"])
    with pytest.raises(bm.DataError, match="absent, damaged or no saved valuation"):
        explain_change(tmp_path, after)
