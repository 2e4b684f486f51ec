"""What a curve, a member file, a table or a scale says of its numbers is used, or refused by name.

The files in `tests/cases` have made-up numbers. Each is followed by others of its kind.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pymort
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.actuarial import BaseTable, annuity, read_portfolio, risk_measures
from bayesmort.actuarial.interest import spot_rates
from bayesmort.readers.rate_tables import read_mortality_table, read_scale

CASES = Path(__file__).parents[1] / "cases"
LIBRARY = Path(pymort.__file__).with_name("table_xml")


def gompertz(level=0.008, sex="female", draws=1):
    ages = np.arange(60, 121)
    rates = xr.DataArray(level * np.exp(0.1 * (ages - 65)), {"age": ages})
    cells = {"draw": np.arange(draws), "year": np.arange(2020, 2081)}
    return bm.Forecast.from_rates(rates.expand_dims(cells), sex=sex)


WOMEN, MEN = gompertz(), gompertz(0.013, "male")


@pytest.fixture
def file(tmp_path):
    def file(text, name="t.csv"):
        (tmp_path / name).write_text(text.replace("|", "\n") + "\n", "utf-8")
        return tmp_path / name

    return file


def on_table(path, **options):
    return annuity(WOMEN.rebase(CASES / path, year=2020, **options), 65, 0.03).item()


# Curves


@pytest.mark.parametrize(
    ("name", "value"),
    [("months", 14.311), ("percent", 21.697), ("forward", 16.959), ("continuous", 12.016)],
)
def test_a_curve_in_other_units(name, value):
    curve = CASES / "curve-units" / f"{name}.csv"
    assert annuity(WOMEN, 65, curve).item() == pytest.approx(value, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "rates"),
    [
        ("Maturity in months; rates in percent|maturity,rate|12,0.2|24,0.3", [0.002, 0.003]),
        ("tenor_days,rate (bp)|365,20|730,30", [0.002, 0.003]),
        ("maturity,rate,unit|1,0.2,%|2,0.3,%", [0.002, 0.003]),
        ("Spot rates; ultimate forward rate 3.3%|maturity,rate|1,0.02|2,0.03", [0.02, 0.03]),
        ("Monthly release|maturity,rate|1,0.02|2,0.03", [0.02, 0.03]),
        ("maturity,rate (semi-annual compounding)|1,0.02|2,0.04", [0.0201, 0.0404]),
        ("maturity,rate|1,0.02|2,0.03||Note: continuously compounded", np.expm1([0.02, 0.03])),
        ("maturity,spot,forward|1,0.01,0.01|2,0.02,0.03", [0.01, 0.02]),
        ("Forward rates|year,rate|1,0|2,0.21", [0, 0.1]),
    ],
)
def test_other_curves(file, text, rates):
    curve = spot_rates(file(text))
    np.testing.assert_allclose([curve.index, curve], [[1, 2], rates], atol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "maturity,forward rate|1,0.01|5,0.02",
        "maturity,rate (instantaneous forward)|1,0.01|2,0.02",
        "maturity (m),rate|1,0.01|2,0.02",
        "maturity,rate (discount factor)|1,0.49|2,0.4",
        "Par yields|maturity,yield|1,0.01|2,0.02",
        "maturity,rate (monthly)|1,0.01|2,0.02",
    ],
)
def test_a_curve_of_another_kind_is_refused(file, text):
    with pytest.raises(bm.DataError, match=r"says '.*must hold yearly spot rates"):
        spot_rates(file(text))


# Members


@pytest.mark.parametrize("name", ["monthly", "thousands", "per_month", "keur"])
@pytest.mark.slow
def test_pensions_in_other_units(name):
    book = read_portfolio(CASES / "member-units" / f"{name}.csv", defaults={"frequency": 12})
    assert book.value(WOMEN, 0.03, seed=1).best_estimate == pytest.approx(358_137, abs=1)


@pytest.mark.parametrize(
    ("text", "amount"),
    [
        ("age,pension (EUR/month)|65,1000", 12_000),
        ("age,pension (TEUR)|65,12", 12_000),
        ("age,pension (half-yearly)|65,6000", 12_000),
        ("age,fortnightly pension|65,500", 13_000),
        ("age,pension (GBP p.a.)|65,12000", 12_000),
        ("All amounts in £000|age,pension|65,12", 12_000),
        ("age,pension|65,1000||Note: pensions are per month", 12_000),
        ("Monthly amounts|age,annual pension|65,12000", 12_000),
        ("Monthly member extract|age,pension|65,12000", 12_000),
    ],
)
@pytest.mark.filterwarnings("ignore:.*taken for notes")
def test_other_units_of_a_pension(file, text, amount):
    assert (
        read_portfolio(file(text), defaults={"frequency": 12}).policies["amount"].item() == amount
    )


@pytest.mark.slow
def test_the_dead_are_not_paid_and_nobody_is_before_retiring():
    options = {"date": "2020-01-01", "defaults": {"frequency": 1}}
    with pytest.raises(bm.DataError, match=r"line 3, column 'status'.*ended"):
        read_portfolio(CASES / "member-status" / "deceased.csv", **options)
    living = pd.read_csv(CASES / "member-status" / "deceased.csv").drop(1)
    with pytest.warns(bm.DataWarning, match="not used: date of death"):
        books = [read_portfolio(living, **options)]
    books.append(read_portfolio(CASES / "member-status" / "deferred.csv", **options))
    values = [book.value(WOMEN, 0.03, seed=1).best_estimate for book in books]
    assert values == pytest.approx([258_953, 258_894], abs=1)


@pytest.mark.parametrize(
    ("column", "cells", "message"),
    [
        ("DoD", ["", "2019-03-15"], "ended"),
        ("exit_date", ["", "2019-03-15"], "ended"),
        ("retired", ["yes", "no"], "has not started"),
        ("alive", ["Y", "N"], "ended"),
        ("remarks", ["", "died in March"], "ended"),
        ("status", ["Pensioner", "D"], "not understood"),
        ("status", ["Pensioner", "Deferred"], "has not started"),
        ("status", ["Pensioner", "Active"], "has not started"),
        ("category", ["Pensioner", "Deferred"], "has not started"),
        ("year of retirement", ["", 2027], "term of the contract"),
        ("annual increase rate", [0, 0.03], "term of the contract"),
        ("indexaton", [0, 0.03], "term of the contract"),
        ("amount basis", ["yearly", "monthly"], "like a unit"),
        ("currency", ["EUR", "USD"], "another currency"),
    ],
)
def test_a_column_that_would_change_the_value_is_not_passed_over(column, cells, message):
    frame = pd.DataFrame({"contract": "annuity", "age": [65, 61], "amount": 1, column: cells})
    with pytest.raises(bm.DataError, match=rf"row 2, column '{column}'.*{message}"):
        read_portfolio(frame)
    assert len(read_portfolio(frame, ignore=[column]).policies) == 2


def test_what_else_a_member_file_may_say(file):
    early = (
        "contract,age,amount,retirement age,status|annuity,60,1,65,Retired|annuity,60,1,65,Deferred"
    )
    assert read_portfolio(file(early)).policies["deferral"].tolist() == [0, 5]
    rounded = "Ages are last birthday|contract,age,amount|annuity,65,1"
    assert read_portfolio(file(rounded)).policies["age"].item() == 65.5
    for text, message in {
        "Paid monthly|age,pension|65,1000": "says 'Paid monthly'.*'annual pension'",
        "id,contract,age,amount|a,annuity,65,1|a,annuity,65,1": "line 3.*earlier row has this id",
    }.items():
        with pytest.raises(bm.DataError, match=message):
            read_portfolio(file(text))


# Base tables and scales


def test_a_table_by_age_last_birthday():
    assert on_table("age-last-birthday/table.xml") == pytest.approx(16.145, abs=1e-3)
    with pytest.raises(bm.DataError, match=r"age \(last birthday\).*age_basis='last'"):
        on_table("age-last-birthday/table.csv")
    values = [on_table("age-last-birthday/table.csv", age_basis=x) for x in ("last", "exact")]
    assert values == pytest.approx([16.145, 15.936], abs=1e-3)


def test_the_1980_cso_table_by_last_birthday_converts_to_that_by_nearest():
    last, nearest = (read_mortality_table(LIBRARY / f"t{n}.xml", "male") for n in (41, 42))
    np.testing.assert_allclose(last.loc[40:90], nearest.loc[40:90], rtol=0.006)


def test_a_table_by_age_next_birthday():
    forces = 0.008 * np.exp(0.1 * np.arange(-5.5, 30))
    table = pd.DataFrame({"age next birthday": range(60, 96), "q": -np.expm1(-forces)})
    q = read_mortality_table(table, None, basis="next")
    np.testing.assert_allclose(q, -np.expm1(-forces * np.exp(0.05)))


def test_a_woman_gets_womens_rates():
    for name in ("qx_qy", "m_f"):
        assert on_table(f"table-by-sex/{name}.csv") == pytest.approx(16.145, abs=1e-3)
    for name, message in {"other_sex": "for males", "two_bases": r"\(lives\).*\(amounts\)"}.items():
        with pytest.raises(bm.DataError, match=message):
            on_table(f"table-by-sex/{name}.csv")


@pytest.mark.parametrize(
    ("path", "options"),
    [
        *[(f"file-table-names/{x}.csv", {}) for x in ("table", "qx_qy", "death_rate", "per_mille")],
        ("file-table-names/suffixes.csv", {"basis": "exact"}),
        ("file-xtbml-ultimate/blend.xml", {}),
        ("file-xtbml-ultimate/select.xml", {"ultimate": True}),
        ("file-table-sheet/by_sex.xlsx", {}),
        ("file-table-sheet/tables.xlsx", {"layout": {"columns": {"q": "Healthy Annuitant"}}}),
    ],
)
def test_the_names_of_a_tables_columns(path, options):
    expected = pd.read_csv(CASES / "file-table-names" / "expected.csv", index_col="age")["q"]
    found = read_mortality_table(CASES / path, "female", **options)
    np.testing.assert_allclose(found[expected.index], expected)


@pytest.mark.parametrize(
    ("header", "women", "men"),
    [
        *[(x, 0.1, 0.2) for x in ("M,W", "H,F", "H,M", "q(x),q(y)", "q_m,q_f", "men,women")],
        ("mx male,mx female", 1 - np.exp(-0.1), 1 - np.exp(-0.2)),
        ("mx,qx", 0.1, 0.1),
        ("m,lives", 1 - np.exp(-0.2), 1 - np.exp(-0.2)),
    ],
)
def test_other_names(file, header, women, men):
    path = file(f"age,{header}|60,0.2,0.1|61,0.2,0.1")
    found = [read_mortality_table(path, sex)[60] for sex in ("female", "male")]
    assert found == pytest.approx([women, men])


def test_survivors_give_probabilities():
    expected = pd.read_csv(CASES / "file-table-names" / "expected.csv", index_col="age")["q"]
    found = read_mortality_table(CASES / "file-table-names" / "lx.csv", "female")
    np.testing.assert_allclose(found[[65, 100]], expected[[65, 100]], rtol=1e-3)


def test_an_abridged_table_keeps_the_survival_through_each_group():
    groups = pd.concat([x.Values["vals"] for x in pymort.MortXML.from_id(23004).Tables])
    q = read_mortality_table(LIBRARY / "t23004.xml", "male")
    lost = 1 - (1 - q).groupby(np.digitize(q.index, groups.index)).prod()
    np.testing.assert_allclose(lost, groups[:-1])
    assert q[40:].is_monotonic_increasing


def test_a_workbook_of_several_tables_names_the_option_that_chooses():
    with pytest.raises(bm.DataError, match="--table-column"):
        WOMEN.rebase(CASES / "file-table-sheet" / "tables.xlsx", year=2020)


@pytest.mark.parametrize("duration", [0, 1, 24, 30])
@pytest.mark.slow
def test_a_select_life_meets_the_rates_of_its_durations(duration):
    select, ultimate = (x.Values["vals"] for x in pymort.MortXML.from_id(3224).Tables)
    cells = [(90 - duration, duration + t + 1) for t in range(4)]
    q = [select.get(cell, ultimate[90 + t]) for t, cell in enumerate(cells)]
    expected = np.cumprod([1, *(1 - np.array(q))]).sum()
    base = BaseTable(LIBRARY / "t3224.xml", year=2020)
    policy = {"contract": "annuity", "age": 90, "amount": 1, "term": 5, "duration": duration}
    valuation = read_portfolio(pd.DataFrame([policy])).value(WOMEN, 0, base=base, seed=1)
    assert valuation.best_estimate == pytest.approx(expected, rel=1e-6)
    rebased = WOMEN.rebase(base.table, year=2020, duration=duration)
    assert annuity(rebased, 90, 0, term=5).item() == pytest.approx(expected, rel=1e-6)


def test_what_stands_around_a_table(file):
    central = file("Central death rates|age,female|60,0.1|61,0.1")
    assert read_mortality_table(central, "female")[60] == pytest.approx(1 - np.exp(-0.1))
    for text, message in {
        "age,M|60,0.1|61,0.1": "men's probabilities or central",
        "age,q|60,0.1|61,0.1||Source: male pensioners": "table for males",
        "age,qx,qx smoker|60,0.1,0.2|61,0.1,0.2": "could be the rates",
    }.items():
        with pytest.raises(bm.DataError, match=message):
            read_mortality_table(file(text), "female")


def test_an_open_groups_one_is_no_yearly_probability(file):
    rebased = WOMEN.rebase(CASES / "file-xtbml-ultimate" / "open_end.csv", year=2020)
    q = 1 - np.exp(-rebased.rates[0, 0, :, 0])
    assert q.sel(age=99).item() == pytest.approx(0.191726, rel=1e-5)
    assert 0.19 < q.sel(age=100) < q.sel(age=105) < 0.4
    assert read_mortality_table(file("age,mx|84,0.1|85 and over,0.2"), None).index.tolist() == [84]


def test_the_sign_of_a_scale(file):
    scale = CASES / "scale-sign" / "scale.csv"
    assert on_table("scale-sign/table.csv", scale=scale) == pytest.approx(17.197, abs=1e-3)
    for text, value in {
        "age,improvement (negative = fall)|60,-0.01": 0.01,
        "Improvements are shown as negative|age,rate|60,-0.01": 0.01,
        "Positive values mean mortality increases|age,rate|60,-0.01": 0.01,
        "age,improvement (positive = fall)|60,-0.01": -0.01,
        "Negative = deterioration|age,rate|60,-0.01": -0.01,
    }.items():
        assert read_scale(file(text), None).loc[60, 0] == value, text
    with pytest.raises(bm.DataError, match=r"t\.csv is mostly negative"):
        read_scale(file("age,2020,2021|60,-0.01,-0.01|61,-0.01,-0.01"), None)


def test_a_table_of_diagnoses_is_of_its_own_lives_and_claims(file):
    path = file("Incidence in male non-smokers|age,rate|60,0.01")
    for options, message in (({"sex": "female"}, "for males"), ({"smoker": True}, "non-smokers")):
        with pytest.raises(bm.DataError, match=message):
            bm.actuarial.read_diagnosis(path, **options)
    with pytest.raises(bm.DataError, match="other claims than first diagnoses"):
        bm.actuarial.read_diagnosis(LIBRARY / "t1461.xml")


# Experience


@pytest.mark.slow
def test_experience_without_a_sex_is_not_credited_to_both(file):
    folder = CASES / "experience-without-sex"
    book, frame = read_portfolio(folder / "book.csv"), pd.read_csv(folder / "experience.csv")

    def value(experience):
        base = BaseTable(None, year=2020, experience=experience)
        return book.value([WOMEN, MEN], 0.03, base=base, seed=1).best_estimate

    with pytest.raises(bm.DataError, match=r"experience\.csv.*sex column.*female=FILE"):
        value(folder / "experience.csv")
    with pytest.raises(bm.DataError, match="does not say which sex"):
        value(bm.read(frame))
    expected = frame.exposure * np.exp(0.1 * (frame.age - 65))
    own = {
        "female": frame.assign(deaths=0.008 * expected),
        "male": frame.assign(deaths=0.013 * expected),
    }
    assert value(own) == pytest.approx(302_242, rel=1e-3)
    with pytest.raises(bm.DataError, match="exposure in person-years"):
        value(
            {sex: bm.read(x).replace(exposure=bm.read(x).exposure * 12) for sex, x in own.items()}
        )
    with pytest.raises(bm.DataError, match="holds only cancer"):
        value({sex: x.assign(cause="cancer") for sex, x in own.items()})


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.slow
def test_one_scenario_meets_every_level_of_the_scheme(seed):
    folder = CASES / "one-scenario-level"
    base = BaseTable(None, year=2020, experience=folder / "experience.csv")
    book = read_portfolio(folder / "book.csv")
    valuation = book.value(WOMEN, 0.03, base=base, seed=seed)
    # The figures are those of one level for all ages. The slope moves them by under 0.02%.
    assert valuation.best_estimate == pytest.approx(161_628, rel=2e-4)
    assert valuation.risk().loc[("run-off", "capital"), "value"] > 50_000
    once = book.value(WOMEN, 0.03, base=base, seed=seed, draws=1)
    rebased = WOMEN.rebase(None, year=2020, experience=folder / "experience.csv")
    for value in (once.best_estimate, 10_000 * annuity(rebased, 65, 0.03).item()):
        assert value == pytest.approx(161_454, rel=2e-4)
    few = book.value(gompertz(draws=10), 0.03, base=base, seed=seed, draws=10)
    assert few.best_estimate == pytest.approx(valuation.best_estimate, rel=3e-4)


def test_a_capital_is_never_negative_and_needs_enough_draws():
    book = read_portfolio(CASES / "one-scenario-level" / "book.csv")
    once = book.value(WOMEN, 0.03, seed=1)
    assert once.risk()["value"].xs("capital", level="measure").isna().all()
    assert "at least 200 draws" in repr(once)
    # The longest 0.5% of lives end at about 106, after 42 payments.
    worst = book.value(WOMEN, 0.03, seed=1, draws=4000).risk().loc[("run-off", "VaR"), "value"]
    assert worst == pytest.approx(10_000 * (1.03 ** -np.arange(42)).sum(), rel=0.03)
    assert risk_measures(np.append(np.zeros(999), 1e6)).loc["capital", "value"] == 0
