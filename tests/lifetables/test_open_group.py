"""The open age group, against a Gompertz population whose single ages are known."""

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.lifetables.open_group import open_factor

AGES, YEARS = np.arange(50, 121), np.arange(2000, 2011)
HAZARD = 0.0025 * np.exp(0.105 * (AGES - 49.5))
HAZARD /= 1 + HAZARD
GROUPS = range(50, 90, 5)


def stable(growth):
    """A population whose every age grows by `growth` a year. A third of its deaths are cancer's."""
    lived = np.exp(HAZARD - HAZARD.cumsum()) * -np.expm1(-HAZARD) / HAZARD
    exposure = 1e5 * lived * np.exp(growth * np.subtract.outer(YEARS - 2000, AGES - 50))
    cells = {"year": YEARS, "age": AGES}
    deaths = (exposure * HAZARD)[..., None] * [1 / 3, 2 / 3]
    return bm.MortalityData(
        xr.DataArray(deaths, {**cells, "cause": ["cancer", "rest"]}), xr.DataArray(exposure, cells)
    )


def last_year(data):
    factor = open_factor(data)[-1].item()
    return bm.Forecast.from_rates(data.rates[-1:], open_factor=factor)


@pytest.mark.parametrize("growth", [-0.02, 0, 0.04])
def test_the_closed_table_does_not_depend_on_how_the_group_grew(growth):
    """Without the correction, a growth of 4% a year would put q a tenth too low."""
    table = bm.life_table(stable(growth).regroup(ages=GROUPS), complete=True).isel(year=-1)
    ages = np.array([90, 95, 100])
    np.testing.assert_allclose(table["qx"].sel(age=ages), -np.expm1(-HAZARD[ages - 50]), rtol=0.05)


@pytest.mark.parametrize("method", ["odds", "hazard"])
@pytest.mark.parametrize("factor", [0, 2])
def test_a_shock_gains_what_it_does_at_single_ages(method, factor):
    single = stable(0.03)
    gains = [
        base.shock({"cancer": factor}, method=method).gain_over(base, 65).item()
        for base in map(last_year, (single, single.regroup(ages=GROUPS)))
    ]
    assert gains[1] == pytest.approx(gains[0], rel=0.01)


def test_the_grouped_figure_is_still_there_and_is_larger():
    base = last_year(stable(0).regroup(ages=GROUPS))
    grouped = base.shock({"cancer": 0}, method="hazard", closing="constant")
    np.testing.assert_allclose(grouped.total().rates, base.total().rates * 2 / 3)
    assert grouped.gain_over(base, 65) > base.shock({"cancer": 0}).gain_over(base, 65)


def test_american_gains_agree_between_85_and_100(real_data):
    whole = bm.read(real_data / "formats" / "hcd", sex="female", country="USA", years=(2000, 2018))
    gains = []
    for last in (85, 100):
        base = last_year(whole.regroup(ages=whole.ages[whole.ages <= last]))
        gains.append(base.shock({"circulatory": 0}).gain_over(base, 65).item())
    assert gains[0] == pytest.approx(gains[1], rel=0.03)
