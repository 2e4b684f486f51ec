import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import linalg, special, stats
from statsmodels.tsa.vector_ar.vecm import VECM as ClassicalVECM

import bayesmort as bm
from bayesmort.data.trends import EXPLOSIVE
from bayesmort.inference.interpreter import uncompiled

LOADING, RELATION = np.array([[-0.3], [0.2], [0.0]]), np.array([[1.0], [-1.0], [0.0]])
COVARIANCE = np.array([[1.0, 0.3, 0.0], [0.3, 1.0, 0.2], [0.0, 0.2, 1.0]])
DRAWS = ("chain", "draw")


def simulated(years, seed=1):
    table = bm.datasets.simulate_vecm(
        LOADING, RELATION, COVARIANCE, years=years, drift=0.3, seed=seed
    )
    return table.set_axis(list("abc"), axis=1)


def assert_same_distribution(one, other, tolerance=0.12):
    """Means agree to a share of the standard deviation, and standard deviations to that share."""
    spread = one.std(DRAWS).to_numpy()
    assert (
        abs(one.mean(DRAWS).to_numpy() - other.mean(DRAWS).to_numpy()) / spread
    ).max() < tolerance
    assert other.std(DRAWS).to_numpy() == pytest.approx(spread, rel=tolerance)


def roots_of(pi, gamma):
    """The largest of each draw's VAR in levels."""
    eye = np.eye(3) + 0 * pi
    return abs(np.linalg.eigvals(np.block([[eye + pi + gamma, -gamma], [eye, 0 * eye]]))).max(
        axis=1
    )


@pytest.mark.slow
def test_collapsed_and_textbook_forms_have_one_posterior():
    table = simulated(40)
    model = bm.VECM(dynamics="cointegrated", rank=1, var_order=2, priors={"loading_scale": 0.2})
    collapsed = model.fit(table, seed=1).posterior
    graph = model.build(table, collapsed=False)
    textbook = model.fit(table, graph=graph, seed=1, draws=700, target_accept=0.95).posterior
    for name in ("Pi", "Sigma", "Gamma", "Phi"):
        assert_same_distribution(collapsed[name], textbook[name])

    # PyMC's own predictive sampling works on the textbook form, and sees the same Π and Σ.
    with graph, uncompiled():
        prior = pm.sample_prior_predictive(800, random_seed=1)
        again = pm.sample_posterior_predictive(prior.prior, random_seed=1, progressbar=False)
    assert again.posterior_predictive["observed"].shape == (1, 800, 39, 3)
    ours = model.prior_predictive(table, draws=1500, seed=1)
    stable = (
        roots_of(prior.prior["Pi"][0].to_numpy(), prior.prior["Gamma"][0, :, 0].to_numpy())
        < 1 + 1e-6
    )
    for name in ("Pi", "Sigma"):
        upper = ours[name].quantile(0.75, "draw").to_numpy()
        assert (prior.prior[name][0].to_numpy()[stable] < upper).mean(axis=0) == pytest.approx(
            0.75, abs=0.08
        )


def brute_force_ranks(table, loading_scale, odds):
    """Given B the changes are matrix-t. Average that density over draws of B from its prior.

    The prior allows only stable roots, so the share of the posterior that has them multiplies that.
    """
    changes = np.diff(table, axis=0)
    y = (changes - changes.mean(axis=0)) / changes.std(axis=0)
    levels = (table[:-1] - table[:-1].mean()).to_numpy() / changes.std(axis=0)
    whitening = np.linalg.inv(linalg.sqrtm(np.cov(levels.T, ddof=0) + 9 * np.eye(3)))
    x = levels @ whitening
    rng, evidence = np.random.default_rng(0), []
    for rank in range(3):
        b = loading_scale * rng.standard_normal((400_000, rank, 3))
        gram, cross = np.eye(rank) + b @ (x.T @ x) @ b.mT, b @ (x.T @ y)
        scatter = 3 * np.eye(3) + y.T @ y - cross.mT @ np.linalg.solve(gram, cross)
        logs = -1.5 * np.linalg.slogdet(gram)[1] - (len(y) + 7) / 2 * np.linalg.slogdet(scatter)[1]
        some = rng.choice(logs.size, 20_000, p=special.softmax(logs))
        normal = np.linalg.cholesky(np.linalg.inv(scatter[some]))
        normal = normal @ rng.standard_normal((some.size, 3, len(y) + 7))
        left, right = (
            np.linalg.cholesky(np.linalg.inv(m)) for m in (gram[some], normal @ normal.mT)
        )
        loadings = np.linalg.solve(gram[some], cross[some])
        loadings += left @ rng.standard_normal(loadings.shape) @ right.mT
        roots = abs(np.linalg.eigvals(np.eye(3) + loadings.mT @ b[some] @ whitening)).max(axis=1)
        stable = (roots < 1 + 1e-6).mean()
        evidence.append(special.logsumexp(logs) + rank * np.log(odds) + np.log(stable))
    return special.softmax(evidence)


@pytest.mark.slow
def test_rank_probabilities_match_brute_force_integration():
    table = simulated(30, seed=2)
    model = bm.VECM(dynamics="cointegrated", priors={"loading_scale": 0.3, "relation_odds": 1})
    expected = brute_force_ranks(table, 0.3, 1)
    assert expected.max() < 0.9
    fit = model.fit(table, seed=1)
    assert fit.rank_probabilities.to_numpy() == pytest.approx(expected, abs=0.02)
    drawn = np.bincount(fit.posterior["rank"].to_numpy().ravel()) / 4000
    assert drawn == pytest.approx(expected, abs=0.04)


@pytest.mark.slow
def test_a_long_series_gives_back_its_rank_and_space():
    table = simulated(300)
    fit = bm.VECM(dynamics="cointegrated").fit(table, seed=1)
    assert fit.rank_probabilities[1] > 0.8
    # Chains that seldom leave a sharp relation overrate its rank.
    fixed = bm.VECM(dynamics="cointegrated", priors={"loading_spread": 0}).fit(table, seed=1)
    expected = brute_force_ranks(table, 300 / 600, 0.2)
    assert fixed.rank_probabilities.to_numpy() == pytest.approx(expected, abs=0.025)
    relations = fit.relations(normalize=["a"]).mean("sample")
    assert relations["beta"].to_numpy() == pytest.approx(RELATION, abs=0.08)
    assert relations["alpha"].to_numpy() == pytest.approx(LOADING, abs=0.1)
    assert fit.posterior["Sigma"].mean(DRAWS).to_numpy() == pytest.approx(COVARIANCE, abs=0.25)
    beta = fit.relations()["beta"].to_numpy()
    assert (beta**2).sum(axis=1) == pytest.approx(1)


@pytest.mark.slow
def test_the_default_model_finds_two_relations():
    loading = np.array([[-0.3, 0.0], [0.0, -0.3], [0.1, 0.1]])
    relation = np.array([[1.0, 0.0], [0.0, 1.0], [-1.0, -0.5]])
    table = bm.datasets.simulate_vecm(loading, relation, COVARIANCE, years=400, seed=1)
    fit = bm.VECM().fit(table, seed=1)
    assert fit.rank_probabilities[2] > 0.8
    found = fit.relations(normalize=["0", "1"]).mean("sample")
    assert found["beta"].to_numpy() == pytest.approx(relation, abs=0.08)
    assert found["alpha"].to_numpy() == pytest.approx(loading, abs=0.1)
    assert fit.posterior["Sigma"].mean(DRAWS).to_numpy() == pytest.approx(COVARIANCE, abs=0.25)


@pytest.mark.parametrize(
    ("trend", "deterministic"),
    [("none", "n"), ("restricted-constant", "ci"), ("constant", "co"),
     ("restricted-trend", "coli"), ("trend", "colo")],
)  # fmt: skip
@pytest.mark.slow
def test_weak_priors_centre_on_johansen(trend, deterministic):
    table = simulated(250) - np.arange(250)[:, None] * 0.3 * (
        trend in ("none", "restricted-constant")
    )
    weak = dict.fromkeys(["loading_scale", "lag_scale", "drift_scale", "trend_scale"], 3.0)
    model = bm.VECM(dynamics="cointegrated", rank=1, var_order=2, trend=trend, priors=weak)
    fit = model.fit(table, seed=1)
    classical = ClassicalVECM(table.to_numpy(), coint_rank=1, deterministic=deterministic).fit()
    for ours, theirs in (
        (fit.posterior["Pi"][..., :3], classical.alpha @ classical.beta.T),
        (fit.posterior["Gamma"][:, :, 0], classical.gamma),
        (fit.posterior["Sigma"], classical.sigma_u),
    ):
        assert (abs(ours.mean(DRAWS) - theirs) / ours.std(DRAWS)).max() < 0.5
    future = fit.forecast(8, draws=4000, seed=1).rates
    assert (abs(future.mean("draw") - classical.predict(8)) / future.std("draw")).max() < 0.15


@pytest.mark.slow
def test_order_and_units_change_nothing():
    table, units = simulated(50), pd.Series({"a": 1000.0, "b": 0.01, "c": -2.0})
    model = bm.VECM(priors={"loading_scale": 0.3, "relation_odds": 1}, var_order=2)
    fit, other = model.fit(table, seed=1), model.fit((table * units + 7)[list("cab")], seed=2)
    assert other.rank_probabilities.to_numpy() == pytest.approx(fit.rank_probabilities, abs=0.04)
    pi = other.posterior["Pi"].sel(cause=list("abc"), regressor=list("abc"))
    assert_same_distribution(fit.posterior["Pi"], pi * np.outer(1 / units, units))
    ours, theirs = (
        f.forecast(5, draws=8000, seed=1).rates.expand_dims("chain") for f in (fit, other)
    )
    assert_same_distribution(ours, (theirs.sel(cause=list("abc")) - 7) / units.to_numpy())


def test_a_random_walk_has_the_student_t_forecast():
    values = simulated(25)["c"]
    priors = {"drift_scale": 1e4, "covariance_years": 1e-6}
    fit = bm.VECM(dynamics="random-walk", priors=priors).fit(values, seed=1)
    changes, n = np.diff(values), 24
    scale = np.sqrt(changes.var() * n / (n + 2) * (5 + 25 / n))
    expected = stats.t(n + 2, values.iloc[-1] + 5 * changes.mean(), scale)
    future = fit.forecast(5, draws=4000, seed=1).rates[:, -1, 0]
    assert stats.kstest(future, expected.cdf).pvalue > 0.01


@pytest.mark.slow
def test_steps_gaps_and_exceptional_years_are_estimated():
    clean = simulated(60)
    table = clean.copy()
    table.loc[30:, "a"] += 15
    table.loc[45] += 40
    table.loc[10, "b"] = np.nan
    series = bm.SeriesData(table, icd_changes={"a": [30]}, exceptional_years=[45])
    posterior = bm.VECM().fit(series, seed=1).posterior
    assert float(posterior["icd_step"].mean()) == pytest.approx(15, abs=2.5)
    level = posterior["level"].mean(DRAWS) - xr.DataArray([15, 0, 0], dims="cause")
    assert level.to_numpy() == pytest.approx(clean.to_numpy(), abs=2.5)
    assert float(posterior["gap_value"].sel(gap="b 10").mean()) == pytest.approx(
        clean.loc[10, "b"], abs=2
    )


def test_adaptive_dynamics_follow_a_new_drift_and_forget_a_passing_shock():
    rng = np.random.default_rng(0)
    turning = np.cumsum(np.where(np.arange(60) < 40, 1.0, -1.0) + 0.5 * rng.standard_normal(60))
    noisy = rng.standard_normal(60) + 3 * (np.arange(60) == 59)
    table = pd.DataFrame({"turning": turning, "noisy": noisy})
    future = bm.VECM(rank=0).fit(table, seed=1).forecast(5, seed=1).rates.median("draw")[-1]
    assert -6 < future[0] - turning[-1] < -2
    assert abs(future[1]) < noisy[-1] / 2


def test_rank_sensitivity_shows_the_prior_at_work():
    fit = bm.VECM(dynamics="cointegrated", priors={"loading_scale": 0.1}).fit(simulated(60), seed=1)
    table = fit.rank_sensitivity([0.001, 0.1])
    # The data then say nothing. One faint relation is stable by half, and two by about a quarter.
    prior = np.array([1, 0.2 / 2, 0.04 / 4])
    assert table.loc[0.001].to_numpy() == pytest.approx(prior / prior.sum(), abs=0.01)
    assert table.loc[0.1].equals(fit.rank_probabilities.rename(0.1))


@pytest.mark.slow
def test_the_prior_rules_out_explosive_dynamics():
    rng, years = np.random.default_rng(0), np.arange(50)
    model = bm.VECM(dynamics="cointegrated", rank=1, priors={"loading_scale": 1})
    with pytest.raises(bm.FitError, match="Every draw of a chain is explosive"):
        model.fit(1.1**years + 0.01 * rng.standard_normal(50), seed=1)
    fit = model.fit(walk := np.cumsum(1 + rng.standard_normal(50)), seed=1)
    assert 0 < fit.forecast(5, seed=1).attrs["explosive_share"] < 1
    for draws in (fit.posterior, model.prior_predictive(walk, draws=50, seed=1)):
        assert (abs(1 + draws["Pi"]) <= EXPLOSIVE).all()


def test_a_short_run_warns_with_its_figures_and_a_remedy():
    with pytest.warns(bm.ConvergenceWarning, match=r"R-hat \d.*bulk ESS \d+.*Try more draws"):
        fit = bm.VECM().fit(simulated(40), seed=1, draws=20, chains=2)
    assert not fit.diagnostics.converged
    assert "NOT CONVERGED" in repr(fit)


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        (bm.VECM(), lambda t: t[:6], "Too few years"),
        (bm.VECM(), lambda t: t.assign(d=2.0), "'d' is constant"),
        (bm.VECM(), lambda t: t.assign(d=t["a"]), "'d' duplicates 'a'"),
        (bm.VECM(rank=4), lambda t: t, "rank is 4, but there are only 3 series"),
        (bm.VECM(priors={"rank": [1] * 6}), lambda t: t, "weight to rank 5"),
        (bm.VECM(), lambda t: "deaths.csv", "Read a file with bayesmort.read"),
    ],
)
def test_unusable_data_get_a_clear_error(model, change, message):
    with pytest.raises(bm.BayesmortError, match=message):
        model.fit(change(simulated(30)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"loading": 1}}, "Did you mean 'loading_scale'.*lag_scale"),
        ({"priors": {"lag_scale": -1}}, "must be a positive number"),
        ({"trend": "linear"}, "restricted-trend"),
        ({"var_order": 0}, "at least 1"),
        ({"dynamics": "random-walk", "rank": 1}, "rank 0"),
    ],
)
def test_bad_options_get_a_clear_error(options, message):
    with pytest.raises(bm.SpecificationError, match=message):
        bm.VECM(**options)


@pytest.mark.slow
def test_real_data_converge_with_defaults(real_data):
    options = {"sex": "female", "years": (1950, 2016), "icd_changes": [1958, 1968, 1979, 1997]}
    fit = bm.VECM().fit(bm.read(real_data / "causes" / "australia.csv", **options), seed=1)
    assert fit.diagnostics.converged
    first_year = fit.forecast(1, seed=1).rates.median("draw")[0]
    assert first_year.to_numpy() == pytest.approx(fit.data.standardize()[-1], rel=0.15)
