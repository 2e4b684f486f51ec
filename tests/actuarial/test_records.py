"""Exposures from records, and the level and slope that they give a scheme."""

import datetime
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.actuarial import BaseTable, annuity, read_experience
from benchmarks.scheme import NATION, calibration_of, simulated_records

PERIOD = {"start": "2018-01-01", "end": "2021-01-01"}


def day_by_day(birth, entry, last, died, start, end):
    """Days and deaths by year and age, counted one day at a time."""

    def cell(day):
        return day.year, day.year - birth.year - ((day.month, day.day) < (birth.month, birth.day))

    first = max(entry, start)
    days = (first + datetime.timedelta(n) for n in range((min(last, end) - first).days))
    return Counter(map(cell, days)), Counter([cell(last)] * bool(died and start <= last < end))


def assert_counted(table, lives, start, end):
    days, deaths = Counter(), Counter()
    for life in lives:
        for total, own in zip((days, deaths), day_by_day(*life, start, end), strict=True):
            total.update(own)
    found = table.groupby(["year", "age"])[["exposure", "deaths"]].sum()
    assert (365.25 * found["exposure"][found["exposure"] > 0]).to_dict() == pytest.approx(days)
    assert found["deaths"][found["deaths"] > 0].to_dict() == deaths


DAYS = st.dates(datetime.date(2017, 12, 25), datetime.date(2021, 1, 5))
BIRTHS = st.sampled_from([datetime.date(1940, 2, 29), datetime.date(1941, 1, 1)]) | st.dates(
    datetime.date(1930, 1, 1), datetime.date(1950, 12, 31)
)


@given(st.lists(st.tuples(BIRTHS, DAYS, DAYS, st.booleans()), max_size=4))
@pytest.mark.slow
def test_exposures_equal_a_count_of_the_days(drawn):
    start, end = datetime.date(2018, 1, 1), datetime.date(2021, 1, 1)
    lives = [(birth, *sorted(days), died) for birth, *days, died in drawn]
    lives.append((datetime.date(1940, 2, 29), start, datetime.date(2019, 3, 1), True))
    rows = [(b, e, None if died else last, last if died else None) for b, e, last, died in lives]
    records = pd.DataFrame(rows, columns=["birth", "entry", "exit", "death"])
    assert_counted(read_experience(records, start=start, end=end).table, lives, start, end)


@pytest.mark.parametrize(("sex", "deaths"), [("male", 1554), ("female", 572)])
@pytest.mark.slow
def test_the_canadian_annuitants(real_data, sex, deaths):
    path, period = (
        real_data / "insured" / "canada_joint_annuitants.csv",
        ("1988-12-01", "1994-01-01"),
    )
    names = {"entry_age": f"{sex}_entry_age", "exit_age": f"{sex}_exit_age", "death": f"{sex}_died"}
    layout = {"columns": names, "fixed": {"sex": sex}}
    table = read_experience(path, start=period[0], end=period[1], layout=layout).table
    entry, exit_, died = pd.read_csv(path)[list(names.values())].to_numpy().T
    ages = table["age"].to_numpy()
    lived = np.clip(exit_[:, None] - ages, 0, 1) - np.clip(entry[:, None] - ages, 0, 1)
    np.testing.assert_allclose(table["exposure"], lived.sum(axis=0))
    assert table["exposure"].sum() == pytest.approx((exit_ - entry).sum())
    assert table["deaths"].tolist() == np.bincount(exit_.astype(int), died, 200)[ages].tolist()
    assert table["deaths"].sum() == deaths
    # The same lives with dates, of whom the count of days takes every twentieth.
    start, end = map(datetime.date.fromisoformat, period)
    days = np.round(365.25 * np.array([-entry, 0 * entry, exit_ - entry]))[:, ::20]
    dates = [[start + datetime.timedelta(n) for n in row] for row in days]
    lives = list(zip(*dates, died[::20] > 0, strict=True))
    records = pd.DataFrame(lives, columns=["birth", "entry", "exit", "death"])
    assert_counted(read_experience(records, start=start, end=end).table, lives, start, end)


def test_amounts_bands_tranches_and_leavers(tmp_path):
    (path := tmp_path / "records.csv").write_text(
        "Member no;Sex;Date of birth;Date of entry;Date of exit;Date of death;Monthly pension\n"
        "a;F;01.01.1950;01.01.2019;;01.01.2020;100,0\n"
        "a;F;01.01.1950;01.01.2019;;01.01.2020;50,0\n"
        "b;F;01.01.1950;01.01.2019;01.01.2020;25.06.2020;1000,0\n"
    )
    found = read_experience(path, bands=[5000], **PERIOD)
    sums, year = found.table.groupby("band", observed=True).sum(numeric_only=True), 365 / 365.25
    assert sums["deaths"].to_dict() == {"0 to 5,000": 1, "5,000 and over": 0}
    assert sums["deaths_amount"].tolist() == [1800, 0]
    np.testing.assert_allclose(sums["exposure_amount"], [1800 * year, 12_000 * year])
    assert found.left == ("b",)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"birth": [None, "1950-01-01"]}, "row 1.*birth is missing"),
        ({"entry": "1940-01-01"}, "before the birth"),
        ({"death": ["2009-01-01", None]}, "before it entered"),
        ({"death": ["yes", "no"]}, "no date of exit"),
        ({"death": ["soon", None]}, "'soon' is not a date"),
        ({"death": ["01/02/2019", None]}, "ambiguous"),
        ({"status": ["pensioner", "dead"]}, "row 2: the status says"),
        ({"id": "a"}, "row 2: another row has this id"),
        ({"amount": [1, None]}, "row 2.*amount"),
        ({"count": 5}, "a row for each life"),
        ({"entry": "2030-01-01", "death": [None, None]}, "nobody between"),
    ],
)
def test_bad_records_are_refused(change, message):
    records = {"birth": "1950-01-01", "entry": "2010-01-01", "death": ["2019-05-05", None]}
    with pytest.raises(bm.DataError, match=message):
        read_experience(pd.DataFrame(records | change), **PERIOD)


def test_records_must_say_who_died():
    with pytest.raises(bm.DataError, match="does not say who died"):
        read_experience(pd.DataFrame({"birth": ["1950-01-01"], "exit": "2019-01-01"}), **PERIOD)


@pytest.mark.slow
def test_a_gap_that_closes_with_age_is_priced_at_every_age_and_does_not_drift():
    records, true_factors = simulated_records(300_000, 0.7, 0.13, np.random.default_rng(1))
    options = {"year": 2020, "experience": read_experience(records, **PERIOD), "weighting": "lives"}
    scheme = NATION.rebase(None, **options)
    truth = bm.Forecast.from_rates(NATION.rates * true_factors(NATION.rates["age"] + 0.5))
    for age in (60, 75, 85):
        found, expected = (annuity(own, age, 0.02).item() for own in (scheme, truth))
        assert found == pytest.approx(expected, rel=0.01)
    ratios = (scheme.rates / NATION.rates).squeeze()
    np.testing.assert_allclose(ratios[-1], ratios[0])
    assert ratios[0].sel(age=115).item() == pytest.approx(1)


def test_amounts_widen_the_doubt_by_their_spread():
    records = simulated_records(100_000, 1, 0, np.random.default_rng(2))[0]
    experience = read_experience(records, bands=[1], **PERIOD)
    lives, amounts = (
        BaseTable(None, year=2020, experience=experience, weighting=x).actual_against_expected(
            NATION, by="band"
        )
        for x in ("lives", None)
    )
    widened = np.sqrt((records["amount"] ** 2).mean()) / records["amount"].mean()
    assert amounts.attrs["level_error"] / lives.attrs["level_error"] == pytest.approx(widened, 0.05)
    assert lives["actual"].tolist()[-1] == sum(lives["actual"][:-1]) == records["death"].sum()


@pytest.mark.slow
def test_the_intervals_of_the_level_and_the_slope_are_calibrated():
    for covered in calibration_of(10_000, 150).values():
        assert 0.83 <= covered <= 0.97


def test_exact_ages_may_stand_under_the_names_of_dates():
    records = pd.DataFrame({"entry": [69.5, 70], "exit": [None, 71.5], "death": [70.25, 80]})
    table = read_experience(records, **PERIOD).table.set_index("age")
    assert table["exposure"].to_dict() == {69: 0.5, 70: 1.25, 71: 0.5}
    assert table["deaths"].to_dict() == {69: 0, 70: 1, 71: 0}


def test_a_sex_that_the_records_lack_takes_the_table_as_it_is():
    men = simulated_records(500, 0.7, 0, np.random.default_rng(3))[0].assign(sex="M")
    women = bm.Forecast.from_rates(NATION.rates, sex="female")
    with pytest.warns(bm.DataWarning, match="has no females"):
        rebased = women.rebase(None, year=2020, experience=read_experience(men, **PERIOD))
    np.testing.assert_allclose(rebased.rates, women.rates)


@pytest.mark.parametrize("date", ["1950-03-25", "25/03/1950", "25 Mar 1950"])
def test_rows_without_a_number_are_neither_header_nor_notes(tmp_path, date):
    rows = [f"{name},F,{date},{date.replace('1950', '2000')},," for name in ("a", "b", "*c*")]
    (path := tmp_path / "a.csv").write_text("\n".join(["id,sex,birth,entry,exit,death", *rows, ""]))
    assert read_experience(path, **PERIOD).table["exposure"].sum() == pytest.approx(9, abs=0.01)
