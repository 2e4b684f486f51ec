"""The user's own long-term rate of improvement."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.cli.main import main

AGES = np.arange(60, 116)


@pytest.fixture(scope="module")
def steady():
    """Noisy scenarios of two causes, whose geometric mean falls by exactly 3% a year."""
    noise = np.random.default_rng(0).normal(0, 0.02, (50, 40, 1)).cumsum(axis=1)
    rates = np.outer(0.97 ** np.arange(40), 2e-5 * 1.1**AGES) * np.exp(noise - noise.mean(axis=0))
    coords = {"draw": range(50), "year": range(2025, 2065), "age": AGES, "cause": ["a", "other"]}
    return bm.Forecast.from_rates(
        xr.DataArray(rates[..., None] * [0.3, 0.7], coords), age_limit=116
    )


def falls(forecast):
    return -np.expm1(np.log(forecast.rates.sum("cause")).mean("draw").diff("year"))


@given(st.floats(-0.02, 0.04), st.integers(0, 30))
def test_the_rate_is_met_after_its_years_and_the_spread_is_kept(steady, rate, years):
    viewed = steady.with_long_term_rate(rate, years=years)
    late = falls(viewed).sel(year=slice(2024 + years, None), age=[60, 85, 90, 100, 110, 115])
    np.testing.assert_allclose(late - rate * np.array([1, 1, 0.8, 0.4, 0, 0]), 0, atol=1e-12)
    assert np.log(viewed.rates / steady.rates).std(("draw", "cause")).max() < 1e-12


def test_it_starts_from_the_models_own_and_is_halfway_at_half_time(steady):
    found = falls(steady.with_long_term_rate(0.01, years=20, taper=None)).sel(age=100)
    assert found.sel(year=2026) == pytest.approx(0.03, abs=0.001)
    assert found.sel(year=2034) == pytest.approx(1 - np.sqrt(0.97 * 0.99))
    assert (found.diff("year") < 1e-12).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rate": 1.5}, "0.015 for 1.5%"),
        ({"rate": "1%"}, "yearly share"),
        ({"rate": 0.01, "years": -1}, "years to the long-term rate"),
        ({"rate": 0.01, "taper": (110, 85)}, "A taper is"),
    ],
)
def test_a_view_that_cannot_be_meant_is_refused(steady, options, words):
    with pytest.raises(bm.SpecificationError, match=words):
        steady.with_long_term_rate(**options)


def test_a_view_does_not_undo_a_shock_in_silence(steady):
    with pytest.raises(bm.DataError, match="any shock after that"):
        steady.shock({"a": 0.5}, phase_in=20).with_long_term_rate(0.01)


@pytest.mark.slow
def test_studies_and_commands_take_the_view(population, tmp_path, capsys):
    data, out = population.total().select(ages=(60, None)), tmp_path / "out"
    (study := tmp_path / "view.toml").write_text(
        'holdout = 0\n[long_term_rate]\nrate = 0.005\nyears = 10\n[model]\nname = "lee-carter-ml"'
    )
    outcome = bm.studies.run(study, data, out=out)
    assert "0.5% a year, reached in 10 years" in " ".join(outcome.summary.split())
    assert "Your long-term rate" in (out / "report.html").read_text()
    medians = outcome.tables["forecast"].query("age == 65").set_index("year")["median"]
    assert (medians[2049] / medians[2029]) ** (1 / 20) == pytest.approx(0.995, abs=0.001)

    fit, view = str(out / "fit.nc"), ["--long-term-rate", "0.5%", "--long-term-years", "10"]
    file = tmp_path / "s.nc"
    options = ["--draws", "300", "--chunk-size", "70", "--horizon", "15", "--out", str(file)]
    assert main(["scenarios", fit, *view, *options]) == 0
    direct = bm.load(fit).forecast(15, draws=300, seed=1).with_long_term_rate(0.005, years=10)
    np.testing.assert_allclose(xr.load_dataarray(file), direct.rates)

    book = pd.DataFrame({"contract": "annuity", "age": [65], "amount": 1000})
    book.to_csv(policies := tmp_path / "book.csv", index=False)
    options = ["--interest", "2%", "--draws", "250", "--out", str(tmp_path / "reserve")]
    assert main(["reserve", fit, str(policies), *view, *options]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "On the model's own trend" in printed
    assert "leave out the risk of a new pandemic" in printed
    assert main(["tables", fit, "--taper", "none"]) != 0
