"""Models, innovations and extensions that users write in PyMC."""

import runpy
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm
from bayesmort.catalog import MODELS
from bayesmort.cli.main import main
from bayesmort.fitting.specification import BUILT_IN
from bayesmort.graphs.extensions import cautions
from bayesmort.graphs.graph import graph_of
from bayesmort.terms.ages import BoundAges

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]
EXAMPLES = Path(__file__).parents[2] / "examples"
EXAMPLE = EXAMPLES / "own_model.py"
DRAWS = ("chain", "draw")
SHORT = {"draws": 20, "tune": 40, "chains": 2}
unconverged = pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")


@pytest.fixture(scope="module")
def two_factor():
    return runpy.run_path(str(EXAMPLE))["TwoFactor"]


@pytest.fixture(scope="module")
def truth():
    """Log rates of two factors, of which the second tilts the ages."""
    steps = np.random.default_rng(0).normal([-0.02, 0], [0.02, 0.03], (25, 2))
    ages = np.arange(60, 90, 5)
    rates = -4.5 + 0.1 * (ages - 60) + steps.cumsum(axis=0) @ [np.ones(6), np.linspace(1, -1, 6)]
    return xr.DataArray(
        rates[..., None], {"year": range(1995, 2020), "age": ages, "cause": ["all"]}
    )


@pytest.fixture(scope="module")
def data(truth):
    deaths = truth.copy(data=np.random.default_rng(1).poisson(1e6 * np.exp(truth)))
    return bm.MortalityData(deaths, xr.full_like(truth[..., 0].drop_vars("cause"), 1e6), sex="male")


@pytest.fixture(scope="module")
def fit(two_factor, data):
    return two_factor(dynamics="random-walk", likelihood="poisson", misfit=False).fit(data, seed=1)


def test_a_model_of_ones_own_finds_the_truth_and_forecasts_by_its_equations(fit, truth):
    fitted = np.log(fit.fitted().rates)
    errors = (fitted.mean("draw") - truth) / fitted.std("draw")
    assert float(np.sqrt((errors**2).mean())) == pytest.approx(1, abs=0.3)
    future = np.log(fit.forecast(1, draws=4000, seed=1).rates[:, 0, :, 0]).to_numpy()
    assert (future[:, 0] - future[:, -1]).std() == pytest.approx(2 * 0.03, rel=0.25)
    assert future.mean(axis=1).std() == pytest.approx(0.02, rel=0.25)


def test_it_has_shocks_reserves_and_pymcs_verbs(fit):
    forecast = fit.forecast(60, draws=200, seed=1)
    assert forecast.shock({"all": 0.8}).gain_over(forecast, 65).min() > 0
    book = pd.DataFrame({"age": [65], "sex": "male", "contract": "annuity", "amount": 1.0})
    valued = bm.actuarial.read_portfolio(book).value(fit, 0.02, draws=200, seed=1)
    annuity = bm.actuarial.annuity(forecast, age=65, interest=0.02)
    assert valued.best_estimate == pytest.approx(float(annuity.mean()), rel=0.03)
    graph, some = fit.model.build(fit.data, collapsed=False), fit.idata.isel(draw=slice(5))
    deaths = pm.sample_posterior_predictive(some, graph, progressbar=False).posterior_predictive
    assert deaths["deaths"].mean(DRAWS).to_numpy() == pytest.approx(fit.data.deaths, rel=0.05)
    assert graph.observed_RVs == [graph["deaths"]]
    assert graph.logp().ndim == 0


def test_it_loads_where_its_class_is_defined_and_nowhere_else(fit, two_factor, tmp_path):
    fit.save(path := tmp_path / "fit.nc")
    assert bm.load(path).forecast(3, seed=1).rates.equals(fit.forecast(3, seed=1).rates)
    command = [sys.executable, "-m", "bayesmort", "scenarios", path, "--out", tmp_path / "s.csv"]
    unknown = subprocess.run(command, capture_output=True, text=True)
    assert unknown.returncode == 2
    assert "import its class first, or give its file to --define" in unknown.stderr
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(two_factor, "predictor", lambda self, alpha, beta, kappa: alpha)
        with pytest.raises(bm.FitFileError, match="not those that this fit was made with"):
            bm.load(path)


@unconverged
def test_it_is_backtested_in_other_processes(two_factor, data):
    test = bm.backtest(two_factor(), data, origins=[2013, 2015], horizon=3, sampling=SHORT, jobs=2)
    assert test.fits["status"].tolist() == ["fitted"] * 2
    assert 0 < test.summary()["crps"].item() < 0.06


def test_the_commands_take_it_to_a_report(data, tmp_path, monkeypatch):
    monkeypatch.setattr("bayesmort.catalog.OWN_MODELS", defined := {})
    monkeypatch.setattr("bayesmort.fitting.specification.OWN_MODELS", defined)
    data.to_frame().to_csv(deaths := tmp_path / "deaths.csv", index=False)
    sampler = [f"--{name}={value}" for name, value in SHORT.items()]
    run = ["run", str(deaths), "--model", "two-factor", "--holdout", "0", "--out", str(tmp_path)]
    assert main([*run, *sampler]) == 2
    assert main(["--define", str(EXAMPLE), *run, *sampler]) == 3
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("kappa by year", "beta by age", "for all causes together"))


class HeavyTails(bm.VECM):
    def innovations(self, series):
        return pm.StudentT.dist(nu=3)


def test_student_t_innovations_give_the_forecast_heavier_tails(tmp_path):
    values = np.cumsum(np.random.default_rng(0).standard_t(3, 80))
    heavy, normal = (m(dynamics="random-walk").fit(values, seed=1) for m in (HeavyTails, bm.VECM))
    heavy.save(tmp_path / "fit.nc")
    heavy = bm.load(tmp_path / "fit.nc")

    def tail_ratio(fit):
        changes = fit.forecast(1, draws=20_000, seed=1).rates.to_numpy().ravel()
        return np.ptp(np.quantile(changes, [0.005, 0.995])) / stats.iqr(changes)

    assert heavy.model.name == "heavy-tails"
    assert tail_ratio(heavy) == pytest.approx(stats.t.ppf(0.995, 3) / stats.t.ppf(0.75, 3), rel=0.1)
    assert tail_ratio(normal) == pytest.approx(
        stats.norm.ppf(0.995) / stats.norm.ppf(0.75), rel=0.1
    )
    _, drift, scale = stats.t.fit(np.diff(values), f0=3)
    assert float(heavy.posterior["Sigma"].median()) == pytest.approx(scale**2, rel=0.25)
    assert float(heavy.posterior["Phi"].median()) == pytest.approx(drift, abs=0.05)


@unconverged
def test_an_age_model_learns_its_innovations_and_sums_over_ranks(adults):
    class Skewed(bm.LeeCarter):
        def innovations(self, series):
            return pm.SkewNormal.dist(alpha=pm.Normal("skew", 3, 0.1), shape=series)

    data = adults.select(years=(2005, None), ages=(75, None))
    # Once a draw is explosive the ranks are counted, so the rarer one must be likely to appear.
    # Under small loadings it keeps about its prior odds.
    priors = {"loading_scale": 0.03, "relation_odds": 0.4}
    model = Skewed(dynamics="cointegrated", misfit=False, priors=priors)
    fit = model.fit(data, seed=1, **SHORT | {"chains": 1, "draws": 60})
    assert float(fit.posterior["skew"].mean()) == pytest.approx(3, abs=0.2)
    assert 0.5 < fit.rank_probabilities[0] < 1
    draws = fit.posterior.stack(sample=DRAWS).transpose("sample", ...).isel(sample=[0] * 2000)
    draws = draws.drop_vars(["sample", *DRAWS])
    draws = draws.assign(Pi=0 * draws["Pi"], Phi=0 * draws["Phi"])
    kappa = fit.model.future(draws, data, 1, np.random.default_rng(0))["kappa"][:, 0]
    noise = np.linalg.solve(draws["Sigma_root"][0], kappa.T).ravel()
    assert stats.kstest(noise, stats.skewnorm(float(draws["skew"][0])).cdf).pvalue > 0.01


class Wandering(bm.AgeModel):
    """Its yearly variable is plain PyMC."""

    def equations(self, data, terms):
        with pm.Model(coords=terms.coords) as graph:
            pm.Normal("alpha", np.log(data.rates[0].to_numpy()), 1, dims=("age", "cause"))
            pm.Deterministic("walk", pm.Normal("step", 0, 0.05, dims="year").cumsum(), dims="year")
            terms.deaths()
        return graph

    def predictor(self, alpha, walk):
        return alpha + pm.math.tanh(walk)


class Continued(Wandering):
    def future(self, draws, data, horizon, rng):
        steps = rng.normal(0, 0.05, (draws.sizes["sample"], horizon))
        return {"walk": draws["walk"].to_numpy()[:, -1:] + steps.cumsum(axis=1)}


@unconverged
def test_a_yearly_variable_needs_a_future(data):
    with pytest.raises(bm.SpecificationError, match=r"'walk', which has a value a year.*`future`"):
        Wandering().fit(data)
    fit = Continued(misfit=False).fit(data, seed=1, **SHORT)
    changes = np.log(fit.forecast(2, seed=1).rates[:, :, 0, 0]).diff("year")
    slope = float(1 / np.cosh(fit.posterior["walk"][..., -1]).mean() ** 2)
    assert float(changes.std()) == pytest.approx(0.05 * slope, rel=0.1)


@unconverged
def test_a_subclass_adds_a_term_to_a_built_in_model(data):
    @dataclass(frozen=True, kw_only=True)
    class Bent(bm.LeeCarter):
        bend: float = 0.001

        def equations(self, data, terms):
            with pm.Model() as graph:
                pm.Normal("curve", self.bend, 1e-6)
                super().equations(data, terms)
            return graph

        def predictor(self, alpha, beta, kappa, delta, curve, time):
            return alpha + beta * kappa + delta + curve * np.maximum(time, 0) ** 2

    fits = [
        Bent(bend=b, dynamics="random-walk", misfit=False).fit(data, seed=1, **SHORT)
        for b in (0, 0.01)
    ]
    flat, bent = (float(np.log(f.forecast(10, seed=1).rates[:, -1]).mean()) for f in fits)
    assert bent - flat == pytest.approx(1, abs=0.1)


def broken(equations=Wandering.equations, predictor=lambda self, alpha: alpha):
    return type("Broken", (bm.AgeModel,), {"equations": equations, "predictor": predictor})()


def with_variable(add, deaths=True):
    def equations(self, data, terms):
        with pm.Model(coords=terms.coords) as graph:
            pm.Normal("alpha", -4, 1, dims="age")
            add(terms)
            if deaths:
                terms.deaths()
        return graph

    return equations


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (broken(predictor=lambda self, gamma: gamma), "takes 'gamma', which is not a variable"),
        (broken(with_variable(lambda t: pm.Normal("b", shape=2)), lambda self, b: b), "named dim"),
        (broken(with_variable(lambda t: None, deaths=False)), r"terms.deaths\(\)"),
        (broken(lambda self, data, terms: None), "must return its pm.Model"),
        (broken(with_variable(lambda t: pm.HalfNormal("Sigma"))), "uses the name 'Sigma'"),
        (broken(with_variable(lambda t: t.factors(np.zeros(25), effect=1))), "must be a DataArray"),
    ],
)
def test_a_mistake_in_a_model_gets_a_clear_error(model, message, data):
    with pytest.raises(bm.SpecificationError, match=message):
        model.fit(data)


def test_a_model_without_steps_is_told_of_the_icd_changes(two_factor, data):
    built = graph_of(BoundAges.of(two_factor(), data.replace(icd_changes=[2005])), collapsed=True)
    assert "no steps for them" in cautions(built, built.pymc)[0]


def test_a_model_cannot_take_a_built_in_name():
    assert set(BUILT_IN) == set(MODELS)
    with pytest.raises(bm.SpecificationError, match="needs a name of its own"):
        type("LeeCarter", (bm.LeeCarter,), {"innovations": HeavyTails.innovations})


def test_an_extended_graph_gives_a_fit_with_the_new_variables(adults):
    data = adults.select(years=(2000, None), causes=["circulatory"])
    model = bm.LeeCarter(dynamics="random-walk")
    with model.build(data) as graph:
        spread = pm.HalfNormal("spread", 2.0, dims="cause")
        pm.Deterministic("double", 2 * spread, dims="cause")
        pm.Normal("expert", graph["log_dispersion"], 0.01, observed=[np.log(50)])
    fit = model.fit(data, graph=graph, seed=1)
    assert float(fit.posterior["dispersion"].mean()) == pytest.approx(50, rel=0.02)
    assert fit.posterior["double"].dims == ("chain", "draw", "cause")
    assert float(fit.posterior["double"].mean()) == pytest.approx(4 * np.sqrt(2 / np.pi), rel=0.07)
    assert fit.forecast(2, draws=10, seed=1).rates.shape == (10, 2, 8, 1)


@unconverged
def test_heavy_tails_added_to_a_graph_are_reported_and_remembered(data, tmp_path):
    model = bm.LeeCarter(dynamics="random-walk")
    with model.build(data) as graph:
        changes = graph["later_path"][1:] - graph["later_path"][:-1]
        pm.Potential("tails", pm.logp(pm.StudentT.dist(3, sigma=0.02), changes).sum())
    with pytest.warns(bm.ExtensionWarning, match=r"'tails' bears on the years.*`innovations`"):
        model.fit(data, graph=graph, seed=1, **SHORT).save(tmp_path / "fit.nc")
    assert "'tails'" in repr(bm.load(tmp_path / "fit.nc"))


@pytest.mark.parametrize(
    ("model", "add", "reported"),
    [
        (bm.LeeCarter(), lambda g: pm.Normal("x", dims="year"), True),
        (bm.LeeCarter(), lambda g: pm.Normal("x", shape=24), True),
        (bm.LeeCarter(), lambda g: pm.Normal("x", g["alpha"][0], observed=[-4.0]), False),
        (
            bm.VECM(),
            lambda g: pm.StudentT("x", 3, mu=g["initial_drift"], observed=np.ones(24)),
            True,
        ),
        (bm.VECM(), lambda g: pm.Normal("x", g["initial_drift"], observed=[0.0]), False),
    ],
)
def test_only_yearly_additions_are_reported(model, add, reported, data):
    with model.build(data) as graph:
        add(graph)
    assert (
        bool(cautions(graph_of(model.form.terms.of(model, data), collapsed=True), graph))
        == reported
    )


@unconverged
def test_a_subclass_keeps_the_long_term_term(population):
    class Restated(bm.LeeCarter):
        def equations(self, data, terms):
            return super().equations(data, terms)

    class Steered(bm.LeeCarter):
        def future(self, draws, data, horizon, rng):
            return super().future(draws, data, horizon, rng)

    data, model = population.select(years=(2005, None), ages=(75, None)).total(), bm.LeeCarter()
    plain = model.fit(data, graph=model.build(data), seed=1, **SHORT)
    restated = Restated().fit(data, seed=1, **SHORT)
    xr.testing.assert_allclose(*(x.forecast(50, draws=50, seed=1).rates for x in (restated, plain)))
    assert restated.notes == plain.notes
    steered = Steered().fit(data, seed=1, **SHORT)
    assert "long term" in steered.components(1, draws=1)["term"]


@unconverged
def test_a_model_of_ones_own_gets_the_terms_that_it_names(population):
    class Level(bm.AgeModel):
        def equations(self, data, terms):
            with pm.Model(coords=terms.coords) as graph:
                pm.Normal("alpha", np.log(data.rates.data[-1]), 1, dims=("age", "cause"))
                for name in named:
                    getattr(terms, name)()
                terms.deaths()
            return graph

        def predictor(self, alpha, gamma=0):
            return alpha + gamma

    def terms_and_notes(**options):
        fit = Level(**options).fit(data, seed=1, **SHORT)
        return {*fit.components(1, draws=1)["term"].data} - {"level", "period"}, fit.notes

    data = population.select(years=(2005, None), ages=(70, 84)).total()
    named = ["cohorts", "long_term", "departure"]
    assert terms_and_notes() == ({"cohort", "long term", "departure"}, ())
    named = []
    assert terms_and_notes(misfit=False) == (set(), ())
    found, (note,) = terms_and_notes()
    assert found == {"departure"}
    assert "misfit=True added it" in note


def test_a_term_that_the_predictor_does_not_take_is_refused(data):
    class Forgetful(bm.LeeCarter):
        def predictor(self, alpha, beta, kappa, delta):
            return alpha + beta * kappa + delta

    with pytest.raises(bm.SpecificationError, match="must take 'gamma'"):
        Forgetful(cohort=True).build(data)


def test_a_graph_whose_deaths_left_the_predictor_is_refused(data):
    model = bm.LeeCarter()
    graph = model.build(data)
    eta = graph["deaths"].owner.op.dist_params(graph["deaths"].owner)[1]
    graph["deaths"].owner.inputs[graph["deaths"].owner.inputs.index(eta)] = eta + 0.1
    with pytest.raises(bm.SpecificationError, match="more than the model's predictor"):
        model.fit(data, graph=graph)
