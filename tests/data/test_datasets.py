"""The simulator and the bundled data."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.vector_ar.vecm import VECM

import bayesmort as bm
from bayesmort.data.breaks import classification_index


@pytest.fixture(scope="module")
def simulation():
    return bm.datasets.simulate_population(seed=3)


def test_the_example_is_plausible_and_says_that_it_is_simulated(population):
    assert population.deaths.shape == (65, 19, 6)
    assert len(population.icd_changes) == 3
    assert "simulated" in repr(population)
    women, men = (
        bm.life_expectancy(data, 0) for data in (population, bm.datasets.example_population("male"))
    )
    assert 65 < women[0] < 76 < 80 < women[-1] < 88
    assert (men < women).all()


def test_the_truth_gives_the_rates(simulation):
    truth, data = simulation.truth, simulation.data
    delta = truth.delta.to_numpy()[classification_index(data.years, data.icd_changes)]
    log_rate = (truth.kappa * truth.beta + truth.alpha).transpose("year", "age", "cause") + delta
    np.testing.assert_allclose(np.log(truth.rate), log_rate)
    np.testing.assert_allclose(truth.beta.sum("age"), 1)
    assert not truth.delta[-1].any()


def test_counts_scatter_as_a_negative_binomial(simulation):
    mean = simulation.truth.rate * simulation.data.exposure
    residuals = (simulation.data.deaths - mean) / np.sqrt(
        mean + mean**2 / simulation.truth.dispersion
    )
    assert abs(residuals.mean()) < 4 / np.sqrt(residuals.size)
    assert float(residuals.std()) == pytest.approx(1, abs=0.04)


def test_a_seed_fixes_the_simulation(simulation):
    same, other = (bm.datasets.simulate_population(seed=seed).data for seed in (3, 4))
    assert same.deaths.equals(simulation.data.deaths)
    assert not other.deaths.equals(same.deaths)


def test_statsmodels_recovers_a_simulated_vecm():
    loading, relation = np.array([[-0.3], [0.1]]), np.array([[1.0], [-2.0]])
    covariance = np.array([[1.0, 0.3], [0.3, 0.5]])
    series = bm.datasets.simulate_vecm(loading, relation, covariance, years=5000, seed=1)
    fit = VECM(series.to_numpy(), k_ar_diff=0, coint_rank=1).fit()
    for found, true in ((fit.alpha, loading), (fit.beta, relation), (fit.sigma_u, covariance)):
        np.testing.assert_allclose(found, true, atol=0.06)


@pytest.mark.parametrize("sex", ["female", "male"])
def test_the_uk_indices_are_the_published_ones(real_data, sex):
    published = pd.read_csv(real_data / "reference" / f"uk_kappa_{sex}.csv", index_col="year")
    np.testing.assert_array_equal(bm.datasets.uk_indices(sex), published)
