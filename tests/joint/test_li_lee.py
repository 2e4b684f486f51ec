import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.baselines import LiLee
from bayesmort.baselines.reconciliation import reconciled
from bayesmort.forecasting.simulation import Simulator

YEARS, AGES = np.arange(1900, 2020), np.arange(50, 90, 5)
COMMON = np.linspace(1.5, 0.5, AGES.size)


@pytest.fixture(scope="module")
def known():
    """A fall of 1% a year times `COMMON`, and opposite AR(1) tilts that keep 0.8 a year."""
    rng, tilt, cells = np.random.default_rng(0), [0.0], {"year": YEARS, "age": AGES}
    for noise in rng.normal(0, 0.01, YEARS.size - 1):
        tilt.append(0.8 * tilt[-1] + noise)
    common = (
        -5 + 0.09 * (AGES - 50) + np.outer(rng.normal(-0.01, 0.005, YEARS.size).cumsum(), COMMON)
    )
    exposure = xr.DataArray(np.full(common.shape, 1e7), cells)
    deaths = {
        label: exposure * np.exp(common + sign * np.outer(tilt, np.linspace(-1, 1, AGES.size)))
        for label, sign in (("a", 1), ("b", -1))
    }
    return {
        k: bm.MortalityData(x.expand_dims(cause=["all"], axis=2), exposure)
        for k, x in deaths.items()
    }


@pytest.mark.parametrize("method", ["li-lee", "product-ratio"])
def test_known_parameters_are_recovered(known, method):
    found = LiLee(method, components=1).fit(known).estimates.squeeze()
    np.testing.assert_allclose(found["B"], COMMON / np.linalg.norm(COMMON), atol=0.002)
    np.testing.assert_allclose(found["drift"] * found["B"], -0.01 * COMMON, rtol=0.12)
    np.testing.assert_allclose(found["persistence"], 0.8, atol=0.1)


def test_forecasts_do_not_diverge_even_from_different_years(known):
    data = {"a": known["a"].select(years=(1950, None)), "b": known["b"].select(years=(None, 2012))}
    a, b = (np.log(x.rates) for x in LiLee().fit(data).forecast(100, draws=500, seed=1).values())
    assert abs(a - b)[:, -1].max() < 0.15 < a[:, -1, 0].std() * 2


@pytest.mark.parametrize("method", ["li-lee", "product-ratio"])
def test_causes_and_a_saved_fit(three, method, tmp_path):
    fit = LiLee(method).fit(three)
    fit.save(tmp_path / "fit.nc")
    ours, theirs = (x.forecast(3, draws=20, seed=1) for x in (fit, bm.load(tmp_path / "fit.nc")))
    xr.testing.assert_identical(ours["women"].rates, theirs["women"].rates)
    last = three["women"].rates[-1].sum("cause")
    np.testing.assert_allclose(
        ours["women"].rates[:, 0].sum("cause").median("draw"), last, rtol=0.08
    )


def test_a_short_series_is_refused(three):
    with pytest.raises(bm.DataError, match="portfolio"):
        LiLee().fit(three | {"portfolio": three["portfolio"].select(years=(2012, None))})


def test_conditioning_matches_the_normal_closed_form():
    """Two equal causes: the uncertain one takes the gap to the total, and the other stays."""
    sd = np.array([0.03, 0.003])

    def causes(sets, rng):
        return np.log(0.01) + sd * rng.standard_normal((sets.size, 1, 1, 2))

    def total(sets, rng):
        return np.full((sets.size, 1, 1, 1), np.log(0.02) + 0.01)

    paths = reconciled(Simulator(causes), Simulator(total)).paths
    draws = paths(np.zeros(5000, int), np.random.default_rng(0))[:, 0, 0]
    np.testing.assert_allclose(np.exp(draws).sum(axis=1), 0.02 * np.exp(0.01))
    expected = 0.02 * sd**2 / (sd**2).sum()
    assert draws.mean(axis=0) - np.log(0.01) == pytest.approx(expected, abs=0.001)
    assert draws.std(axis=0) == pytest.approx(sd.prod() / np.hypot(*sd), rel=0.1)
