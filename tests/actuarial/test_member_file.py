"""Lives as they are recorded, and units in headers."""

import datetime
import io
from pathlib import Path

import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.actuarial import read_diagnosis, read_portfolio

CASES = Path(__file__).parents[1] / "cases"


def read(text, **options):
    return read_portfolio(pd.read_csv(io.StringIO(text), dtype=str), **options).policies


def members(*births, **options):
    frame = pd.DataFrame({"DOB": births, "monthly pension": 100})
    return read_portfolio(frame, date="2024-12-31", **options).policies


@pytest.mark.parametrize(
    "birth",
    [
        *("1954-07-02", "2 July 1954", "Jul 2nd, 1954", "02-Jul-54", "02.07.1954", 19540702),
        datetime.datetime(1954, 7, 2),
    ],
)
def test_a_date_of_birth_gives_the_exact_age(birth):
    policy = members(birth).iloc[0]
    assert policy["age"] == pytest.approx(70.5, abs=0.002)
    assert policy[["contract", "amount", "frequency"]].tolist() == ["annuity", 1200, 12]


def test_the_order_of_day_and_month_is_proved_or_asked_for():
    july = pytest.approx(70.5, abs=0.002)
    assert members("02/07/1954", "25/03/1950")["age"].iloc[0] == july
    assert members("07/02/1954", "03/25/1950")["age"].iloc[0] == july
    assert members("07/02/1954", day_first=False)["age"].iloc[0] == july
    with pytest.raises(bm.DataError, match=r"is ambiguous.*--day-first"):
        members("02/07/1954", "01/03/1950")
    with pytest.raises(bm.DataError, match="some dates have the day first"):
        members("25/03/1950", "03/25/1950")


def test_defaults_fill_empty_cells_and_absent_columns():
    text = "sex,age,amount,spouse age,married,nra\nM,60.5,10,,,65\nF,70,10,75,Y,65\n"
    defaults = {"contract": "annuity", "reversion": "50%", "married": 0.8, "age_gap": 3}
    policies = read(text, defaults=defaults)
    fields = ["deferral", "spouse_age", "spouse_sex", "married", "reversion"]
    assert policies[fields].to_numpy().tolist() == [
        [4.5, 57.5, "female", 0.8, 0.5],
        [0, 75, "male", 1, 0.5],
    ]


def test_units_in_headers_are_applied():
    policy = read_portfolio(CASES / "policy-header-units.csv").policies.iloc[0]
    assert policy[["amount", "term", "premium", "frequency"]].tolist() == [150_000, 5, 240, 12]
    text = "contract,age (last birthday),amount (£'000),deferral_months\nannuity,60,2,18\n"
    assert read(text).iloc[0][["age", "amount", "deferral"]].tolist() == [60.5, 2000, 1.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("contract,age (at entry),amount\nannuity,60,1\n", "'age \\(at entry\\)' is not in a unit"),
        ("contract,age,amount (monthly),term\nterm,60,1,5\n", "not paid by the month"),
        ("contract,age,amount,lapse (monthly)\nwhole-life,60,1,0.01\n", "lapse \\(monthly\\)"),
        ("age,amount\n60,1\n", "--set contract=annuity"),
        ("contract,dob,amount\nannuity,1950-01-01,1\n", "--date"),
        ("contract,age,amount,reversion\nannuity,60,1,0.5\n", "age_gap"),
        (
            "life,contract,age,amount\na,annuity,60,1\na,annuity,61,1\n",
            "row 2.*this life has another",
        ),
    ],
)
def test_what_cannot_be_applied_is_refused_by_name(text, message):
    with pytest.raises(bm.BayesmortError, match=message):
        read(text)


def test_an_unknown_remark_and_an_idle_spouse_are_refused():
    with pytest.raises(bm.DataError, match="'lakhs' in the column"):
        read("contract,age,amount (lakhs)\nannuity,60,1\n")
    with pytest.raises(bm.DataError, match="this spouse has no benefit"):
        read("contract,age,amount,spouse_age\nannuity,60,1,58\n")


def test_xtbml_may_close_at_one_and_may_not_be_a_scale():
    assert read_diagnosis(CASES / "xtbml-ends-at-one.xml").iloc[[0, -1]].tolist() == [0.0004, 1]
    with pytest.raises(bm.DataError, match="content type 'Projection Scale'"):
        read_diagnosis(CASES / "xtbml-improvement-scale.xml")
