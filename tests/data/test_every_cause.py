"""Data remember whether they hold every cause."""

import pandas as pd
import pytest

import bayesmort as bm

SOME = ["cancer", "other"]


@pytest.fixture(scope="module")
def partial_fit(population):
    return bm.baselines.LeeCarter().fit(population.select(ages=(60, None), causes=SOME))


def test_only_leaving_a_cause_out_loses_it(population):
    assert population.regroup(causes={"chest": ["circulatory", "respiratory"]}).every_cause
    assert population.select(causes=population.causes[::-1]).total().every_cause
    assert not population.select(causes=population.causes[1:]).total().every_cause


def test_a_file_is_judged_by_what_was_read_of_it(population):
    assert bm.read(population.to_frame()).every_cause
    assert not bm.read(population.to_frame(), causes=SOME).every_cause
    renamed = population.select(causes=["cancer"]).regroup(causes={"tumours": ["cancer"]})
    assert not bm.read(renamed.to_frame()).every_cause


def test_a_saved_fit_remembers(partial_fit, tmp_path):
    partial_fit.save(tmp_path / "fit.nc")
    assert not bm.load(tmp_path / "fit.nc").forecast(2, draws=5).total().every_cause


def test_whatever_needs_all_causes_refuses(partial_fit):
    forecast = partial_fit.forecast(60, draws=20, seed=1)
    policy = {"contract": "annuity", "age": 65, "sex": "female", "amount": 1}
    book = bm.actuarial.read_portfolio(pd.DataFrame([policy]))
    for call in (
        lambda: bm.life_expectancy(partial_fit.data, 65),
        lambda: forecast.life_expectancy(65),
        lambda: bm.actuarial.annuity(forecast, 65, 0.02),
        lambda: book.value(partial_fit, 0.02, draws=20),
    ):
        with pytest.raises(bm.DataError, match=r"holds only cancer, other.*every_cause=True"):
            call()
    assert "Life expectancy" not in repr(forecast)
