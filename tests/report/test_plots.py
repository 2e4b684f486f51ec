import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import bayesmort as bm
from bayesmort import plots
from bayesmort.report.plots import style


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def fit(population):
    return bm.baselines.LeeCarter().fit(population)


@pytest.fixture(scope="module")
def forecast(fit):
    return fit.forecast(5, draws=200, seed=1)


def line(ax, label):
    (found,) = (each for each in ax.lines if each.get_label() == label)
    return np.asarray(found.get_ydata())


def band(ax, x):
    """The ends of the widest interval at `x`."""
    corners = ax.collections[0].get_paths()[0].vertices
    return sorted(set(corners[corners[:, 0] == x, 1]))


def test_a_fan_shows_the_quantiles_and_the_data_per_100_000(forecast, population, ax):
    assert plots.fan(forecast, population, cause="cancer", age=65, ax=ax) is ax
    draws = 1e5 * forecast.rates.sel(cause="cancer", age=65)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), draws.median("draw"))
    np.testing.assert_allclose(band(ax, 2024), np.quantile(draws[:, -1], [0.05, 0.95]))
    observed = population.deaths.sel(cause="cancer", age=65) / population.exposure.sel(age=65)
    np.testing.assert_allclose(line(ax, "simulated data"), 1e5 * observed)
    assert (ax.get_title(), ax.get_ylabel()) == ("cancer, age 65-69", "Deaths per 100,000")
    assert ax.lines[0].get_color() == plots.cause_colours(["cancer"])["cancer"]


def test_the_standardised_total_ends_at_the_last_crude_rate(forecast, population, ax):
    plots.fan(forecast, population, ax=ax)
    crude = 1e5 * float(population.deaths[-1].sum() / population.exposure[-1].sum())
    assert line(ax, "simulated data")[-1] == pytest.approx(crude)
    assert ax.lines[0].get_ydata()[0] == pytest.approx(crude, rel=0.03)


def test_a_fan_of_a_plain_table_keeps_its_units(ax):
    table = bm.datasets.uk_indices("male")
    forecast = bm.baselines.NoChange().fit(table).forecast(3, draws=50, seed=1)
    plots.fan(forecast, table, cause=table.columns[0], ax=ax)
    np.testing.assert_allclose(line(ax, "observed"), table.iloc[:, 0])
    assert ax.get_yscale() == "linear"


def test_exceptional_years_are_drawn_apart(forecast, population, ax):
    plots.life_expectancy(forecast, population.replace(exceptional_years=[2000]), age=65, ax=ax)
    expected = bm.life_expectancy(population, 65).sel(year=[2000])
    np.testing.assert_allclose(line(ax, "exceptional year"), expected)
    assert line(ax, "simulated data").size == population.years.size - 1


def test_an_age_fan_is_of_the_last_year(forecast, population, ax):
    plots.age_fan(forecast, population, cause="other", ax=ax)
    expected = 1e5 * forecast.rates.sel(cause="other", year=2024).median("draw")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), expected)
    assert ax.lines[0].get_xdata()[[0, 1, -1]].tolist() == [0.5, 3, 90]


def test_levels_differ_by_delta(fit, ax):
    plots.age_levels(fit, cause="respiratory", ax=ax)
    delta = fit.estimates["delta"].sel(cause="respiratory", classification=1968)
    np.testing.assert_allclose(line(ax, "1968–1978") - line(ax, "1999–2019"), delta, atol=1e-12)


def test_a_parameter_is_drawn_by_year_with_its_coding_changes(fit, ax):
    plots.parameter(fit, "kappa", cause="cancer", ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), fit.estimates["kappa"].sel(cause="cancer"))
    assert [each.get_xdata()[0] for each in ax.lines[1:]] == [1967.5, 1978.5, 1998.5]


def test_shares_stack_to_100_percent(forecast, population, ax):
    plots.cause_shares(forecast, population, age=65, ax=ax)
    assert len(ax.collections) == 6
    assert ax.get_ylim() == pytest.approx((0, 100))


def test_gains_are_bars_at_the_median(ax):
    gain = xr.DataArray([[1.0, 5], [2, 6], [9, 7]], {"draw": [0, 1, 2], "cause": ["a", "b"]})
    assert [bar.get_width() for bar in plots.gains(gain, ax=ax).patches] == [2, 6]


def test_a_heat_map_has_ages_up_and_years_across(population, ax):
    plots.residuals(population.deaths, cause="cancer", ax=ax)
    np.testing.assert_array_equal(ax.images[0].get_array(), population.deaths[:, :, 1].T)
    assert ax.get_xlim() == (1954.5, 2019.5)


def test_without_axes_there_is_a_new_figure():
    from matplotlib import pyplot

    ax = plots.ranks(pd.Series([0.25, 0.75]))
    pyplot.close(ax.figure)
    assert [bar.get_height() for bar in ax.patches] == [0.25, 0.75]


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda fit, fc: plots.fan(fc), "Give an age"),
        (lambda fit, fc: plots.fan(fc, age=66), "Unknown age 66"),
        (lambda fit, fc: plots.fan(fc, cause="canser", age=65), "Did you mean 'cancer'"),
        (lambda fit, fc: plots.parameter(fit, "beta"), "Say which cause"),
        (lambda fit, fc: plots.parameter(fit, "kapa"), "Did you mean 'kappa'"),
        (lambda fit, fc: plots.scores(pd.DataFrame({"crps": [1]})), "one row a model"),
    ],
)
def test_mistakes_are_explained(fit, forecast, draw, message):
    with pytest.raises(bm.BayesmortError, match=message):
        draw(fit, forecast)


def test_twelve_causes_have_twelve_colours_and_standard_ones_keep_theirs():
    colours = plots.cause_colours([*"abcdefghijk", "cancer"])
    assert len(set(colours.values())) == 12
    assert colours["cancer"] == plots.cause_colours(["other", "cancer"])["cancer"]


@given(st.floats(-9, 6), st.floats(0.001, 12))
def test_a_log_axis_has_a_few_ticks_on_any_range(start, decades):
    ax = Figure().add_subplot()
    style.log_scale(ax)
    low, high = ax.set_ylim(10**start, 10 ** (start + decades))
    assert 2 <= sum(low <= tick <= high for tick in ax.get_yticks()) <= 7
