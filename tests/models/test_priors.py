"""Priors that are PyMC distributions."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, special, stats

import bayesmort as bm
from bayesmort.inference.distributions import Distribution
from bayesmort.studies.study import read_study

pytestmark = pytest.mark.usefixtures("interpreted")
LAWS = [
    pm.Beta.dist(2, 5),
    pm.Cauchy.dist(1, 2),
    pm.ChiSquared.dist(5),
    pm.Exponential.dist(3),
    pm.Gamma.dist(mu=500, sigma=200),
    pm.HalfCauchy.dist(2),
    pm.HalfNormal.dist(2),
    pm.HalfStudentT.dist(3, 2),
    pm.InverseGamma.dist(3, 2),
    pm.Laplace.dist(1, 2),
    pm.Logistic.dist(1, 2),
    pm.LogitNormal.dist(-1, 0.5),
    pm.LogNormal.dist(1, 0.5),
    pm.Normal.dist(1, tau=4),
    pm.Pareto.dist(3, 2),
    pm.StudentT.dist(3, mu=1, sigma=2),
    pm.Triangular.dist(lower=1, c=2, upper=4),
    pm.Truncated.dist(pm.Cauchy.dist(1, 2), upper=3),
    pm.TruncatedNormal.dist(1, 2, lower=0),
    pm.Uniform.dist(1, 3),
    pm.Weibull.dist(3, 2),
]


@pytest.mark.parametrize("law", LAWS, ids=lambda law: type(law.owner.op).__name__)
def test_a_distribution_as_data_is_the_same_distribution(law):
    saved = Distribution(json.loads(json.dumps(dict(Distribution.of(law)))))
    points = np.linspace(saved.quantile(0.1), saved.quantile(0.8), 2001)
    density = np.exp(pm.logp(law, points).eval())
    assert np.trapezoid(density, points) == pytest.approx(0.7, abs=1e-4)
    with pm.Model():
        assert np.exp(pm.logp(saved.variable("x"), points).eval()) == pytest.approx(density)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"dispersion": pm.Normal.dist(500, 10)}, "must be a positive number.*pm.Truncated"),
        ({"drift_gain": pm.Gamma.dist(2, 20)}, "at least 0 and below 1"),
        ({"dispersion": pm.Poisson.dist(500)}, "cannot be saved as Poisson.*Gamma"),
        ({"dispersion": 2 * pm.Gamma.dist(2, 1)}, "one distribution"),
        ({"dispersion": pm.Gamma.dist(pm.HalfNormal.dist(), 1)}, "must be numbers"),
        ({"level_scale": pm.HalfNormal.dist([1, 2])}, "one number for all series"),
        ({"innovation_scale": pm.HalfNormal.dist()}, "only a first guess"),
        ({"dispersion": {"distribution": "os.system"}}, "Unknown distribution"),
        ({"dispersion": {"distribution": "Gamma", "mu": 2}}, "takes alpha and beta"),
        ({"dispersion": {"distribution": "Gamma", "alpha": -1, "beta": 1}}, "not the arguments"),
    ],
)
def test_a_bad_distribution_gets_a_clear_error(priors, message):
    with pytest.raises(bm.SpecificationError, match=message):
        bm.HeligmanPollard(priors=priors)


def test_a_study_file_and_a_categorical_give_the_same_priors(tmp_path):
    (study := tmp_path / "study.toml").write_text(
        '[model]\nname = "lee-carter"\n[model.priors]\nrank = [0.25, 0.75]\n'
        'dispersion = {distribution = "Gamma", alpha = 4, beta = 0.125}'
    )
    priors = {"dispersion": pm.Gamma.dist(4, 0.125), "rank": pm.Categorical.dist([0.25, 0.75])}
    model = bm.LeeCarter(priors=priors)
    assert read_study(str(study)).model == model == pickle.loads(pickle.dumps(model))


@pytest.mark.slow
def test_a_replaced_prior_is_sampled_saved_and_shown(adults, tmp_path):
    data = adults.select(years=(2005, None), ages=(70, None))
    law = pm.Gamma.dist(mu=np.array([20, 50]), sigma=0.2)
    fit = bm.LeeCarter(dynamics="random-walk", priors={"dispersion": law}).fit(data, seed=1)
    summary = fit.summary()
    rows = summary.loc[["dispersion[cancer]", "dispersion[circulatory]"]]
    assert rows["mean"].to_numpy() == pytest.approx([20, 50], rel=0.01)
    assert set(summary["prior"]) == {"", "Gamma(alpha=[10000, 62500], beta=[500, 1250])"}
    assert "Gamma(alpha=[10000" in repr(fit)
    fit.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").model == fit.model
    script = (
        "import sys, bayesmort as bm; fit = bm.load(sys.argv[1]); fit.forecast(2); fit.summary();"
        "print('pymc' in sys.modules)"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", script, tmp_path / "fit.nc"]) == b"False\n"
    )
    with pytest.raises(bm.SpecificationError, match=r"2 values of an argument. Give one, or 1"):
        fit.model.build(data.total())


@pytest.mark.slow
def test_a_scale_that_is_a_parameter_has_the_posterior_of_the_closed_form():
    """Given the weight of its prior on Σ, the changes of a random walk are multivariate t."""
    changes = np.random.default_rng(0).standard_t(4, 15)
    z = (changes - changes.mean()) / changes.std()

    def density(years):
        shape = years / (years + 2) * (np.eye(15) + 9)
        return stats.multivariate_t.pdf(z, None, shape, years + 2) * stats.gamma.pdf(years, 2)

    mean = integrate.quad(lambda x: x * density(x), 0, 40)[0] / integrate.quad(density, 0, 40)[0]
    model = bm.VECM(dynamics="random-walk", priors={"covariance_years": pm.Gamma.dist(2, 1)})
    fit = model.fit(np.cumsum([0, *changes]), seed=1)
    assert mean > 2.3
    assert float(fit.posterior["covariance_years"].mean()) == pytest.approx(mean, rel=0.05)


@pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")
@pytest.mark.slow
def test_forecasts_use_the_draws_of_a_prior_that_is_a_parameter(adults):
    data = adults.select(years=(2005, None), causes=["cancer"])
    priors = {
        "tail_scale": pm.Uniform.dist(0.2, 0.3),
        "long_term_drift": pm.Normal.dist(-0.05, 0.001),
        "transitory_share": pm.LogitNormal.dist(special.logit(0.4), 0.01),
        "long_term_drift_scale": 1e-3,
        "drift_persistence": pm.Uniform.dist(0.4, 0.6),
    }
    fit = bm.VECM(priors=priors).fit(data, seed=1, draws=150, chains=2)
    assert float(fit.posterior["transitory_share"].mean()) == pytest.approx(0.4, abs=0.01)
    late = np.log(fit.forecast(60, seed=1).rates[:, [-21, -1], 0]).diff("year") / 20
    assert float(late.median()) == pytest.approx(-0.05, abs=0.004)


@pytest.mark.slow
def test_a_distribution_that_the_model_has_no_use_for_is_reported(adults):
    model = bm.VECM(dynamics="random-walk", priors={"lag_scale": pm.HalfNormal.dist()})
    with pytest.warns(bm.ExtensionWarning, match="'lag_scale' has no part"):
        assert "lag_scale" in model.fit(adults, seed=1).notes[0]


@pytest.mark.parametrize("drift", [0.015, -1.5])
@pytest.mark.parametrize("model", [bm.LeeCarter, bm.VECM, bm.Joint])
def test_an_improvement_or_a_percentage_is_not_taken_for_the_long_term_drift(
    population, model, drift
):
    data = {"a": population, "b": population} if model is bm.Joint else population
    with pytest.raises(bm.SpecificationError, match=r"improvement of 1\.5%, write -0\.015"):
        model(priors={"long_term_drift": drift}).fit(data)
