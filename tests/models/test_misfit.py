import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.models.misfit import Misfit, estimate_misfit

YEARS, AGES = np.arange(1960, 2020), np.arange(40, 90, 5)
FITTED = np.full((YEARS.size, AGES.size, 1), np.log(0.01))


def future(gaps, people=1e7, horizon=10, **options):
    """Draws of the misfit after data whose log rates are `gaps` (year, age) off the fit."""
    cells = {"year": YEARS, "age": AGES}
    deaths = np.random.default_rng(0).poisson(people * np.exp(FITTED + gaps[..., None]))
    exposure = xr.DataArray(np.full(gaps.shape, people), cells)
    data = bm.MortalityData(xr.DataArray(deaths, {**cells, "cause": ["all"]}), exposure, **options)
    flat = np.full((2000, horizon + 1, AGES.size, 1), np.log(0.01))
    misfit = Misfit.of(estimate_misfit(data, FITTED), horizon)
    return misfit.added(flat, np.random.default_rng(1))[..., 0] - np.log(0.01)


def test_a_lasting_misfit_is_carried_forward():
    gaps = np.tile(np.linspace(-0.2, 0.2, AGES.size), (YEARS.size, 1))
    draws = future(gaps)
    assert draws.mean(axis=0) == pytest.approx(gaps[:10], abs=0.02)
    assert (np.diff(draws.std(axis=(0)).mean(axis=1)) > 0).all()


def test_count_noise_is_not():
    draws = future(np.zeros((YEARS.size, AGES.size)), people=300)
    assert abs(draws[:, 0].mean()) < 0.1
    assert abs(draws[:, 0].mean(axis=0)).max() < 0.3


def test_an_exceptional_year_is_ignored():
    gaps = np.zeros((YEARS.size, AGES.size))
    gaps[-1] = 0.3
    assert abs(future(gaps, exceptional_years=[2019]).mean(axis=0)).max() < 0.02


def test_a_favoured_cohort_takes_its_lead_to_older_ages():
    birth = YEARS[:, None] - AGES
    draws = future(-0.3 / (1 + np.exp(-(birth - 1955) / 2)))
    # Those born after 1955 have yet to reach 70 in the last year, and have ten years on.
    change = (draws[:, -1] - draws[:, 0]).mean(axis=0)
    assert AGES[change.argmin()] in (65, 70)
    assert change[AGES == 70] < -0.05


def test_intervals_cover_wandering_misfits():
    steps = 0.02 * np.random.default_rng(2).standard_normal((20, YEARS.size + 5, AGES.size))
    inside = []
    for walk in steps.cumsum(axis=1):
        lower, upper = np.quantile(future(walk[:-5], horizon=5), [0.05, 0.95], axis=0)
        inside.append((lower < walk[-5:]) & (walk[-5:] < upper))
    assert np.mean(inside) == pytest.approx(0.9, abs=0.06)
