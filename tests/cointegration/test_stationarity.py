import numpy as np
import pytest
from statsmodels.tsa.stattools import adfuller

import bayesmort as bm
from bayesmort.cointegration import unit_roots

UK = bm.datasets.uk_indices("female")
# Passannante (2013-14), Tables 5 to 10, and DF-GLS from R's urca, in the order of the columns.
PUBLISHED = {
    "male": {
        "ADF": (-0.9381, -0.4784, 2.0119, -2.33, -1.2111, -1.0549),
        "PP Z-alpha": (-1.7203, -0.2694, 1.2455, -38.1031, -7.3597, -2.5195),
        "KPSS": (2.3031, 1.163, 2.6937, 3.0345, 3.0138, 2.4834),
        "DF-GLS": (-0.9618, -0.9769, -0.6319, -0.7486, -1.3073, -0.6175),
    },
    "female": {
        "ADF": (-2.8242, 0.1599, 1.0873, -4.6381, -2.1588, -1.0109),
        "PP Z-alpha": (-7.5514, 1.362, 1.3336, -74.9722, -5.8541, -2.6035),
        "KPSS": (2.7215, 0.5891, 2.9883, 2.1376, 2.9435, 1.5903),
        "DF-GLS": (-0.9235, -1.2754, -0.3605, -4.3229, -1.5167, -0.7180),
    },
}


@pytest.mark.parametrize("sex", PUBLISHED)
def test_the_thesis_tables_are_reproduced(sex):
    table = unit_roots(bm.datasets.uk_indices(sex), lags=3, kpss_lags=1, kpss_trend="constant")
    for test, published in PUBLISHED[sex].items():
        found = table.loc[table["test"] == test, "statistic"]
        np.testing.assert_allclose(found, published, rtol=0, atol=1e-3 if "PP" in test else 1e-4)
    stationary = set(table.loc[table["verdict"] == "stationary", "series"])
    assert stationary == ({"respiratory"} if sex == "female" else set())


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(("trend", "code"), [("constant", "c"), ("trend", "ct")])
def test_adf_matches_statsmodels(trend, code):
    found = unit_roots(UK["external"], 2, trend=trend).set_index("test").loc["ADF"]
    statistic, p_value, *_ = adfuller(UK["external"], 2, code, autolag=None)
    assert found["statistic"] == pytest.approx(statistic)
    # Each library has its own fit to the distribution.
    assert found["p_value"] == pytest.approx(p_value, abs=1e-3)


def test_without_lags_z_tau_is_the_dickey_fuller_statistic():
    found = unit_roots(UK["other"], 0).set_index("test")["statistic"]
    assert found["PP Z-tau"] == pytest.approx(found["ADF"])


def test_verdicts_tell_a_walk_from_noise_about_a_trend():
    noise = np.random.default_rng(0).standard_normal((200, 6))
    table = np.hstack([noise[:, :3].cumsum(axis=0), noise[:, 3:]]) - 0.1 * np.arange(200)[:, None]
    verdicts = unit_roots(table).groupby("series")["verdict"].first()
    assert verdicts.tolist() == ["unit root"] * 3 + ["stationary"] * 3


@pytest.mark.parametrize("icd", ["ratios", "dummies"])
def test_units_and_the_size_of_a_break_change_nothing(icd):
    plain = UK["cancer"]
    changed = 1e-6 * (plain + 50 * (plain.index < 1979))
    first, second = (
        unit_roots(bm.SeriesData(table, icd_changes=[1979]), icd=icd) for table in (plain, changed)
    )
    np.testing.assert_allclose(first["statistic"], second["statistic"], rtol=1e-6)


def test_each_series_is_tested_over_its_own_years():
    late = UK[["cancer", "other"]].assign(other=UK["other"].loc[1970:])
    found = unit_roots(late, 2).query("series == 'other'")
    np.testing.assert_allclose(
        found["statistic"], unit_roots(UK["other"].loc[1970:], 2)["statistic"]
    )


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (UK[:9], {}, "Too few years"),
        (UK, {"lags": 30}, "Too few years"),
        (UK.assign(infectious=1.0), {}, "constant"),
        (UK.assign(infectious=np.nan), {}, "too few values"),
        (UK, {"trend": "linear"}, "Unknown trend"),
        (UK, {"level": 5}, "between 0 and 1"),
    ],
)
def test_bad_input_is_explained(table, options, message):
    with pytest.raises(bm.BayesmortError, match=message):
        unit_roots(table, **options)
