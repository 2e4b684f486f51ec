import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.posterior.estimates import point_estimates

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")
QUICK = {"draws": 200, "tune": 150, "chains": 2, "seed": 1}
WALK = bm.VECM(dynamics="random-walk")


def walks(years, seed, count=3):
    return pd.DataFrame(np.random.default_rng(seed).normal(-0.3, 1, (years, count)).cumsum(axis=0))


def test_on_long_data_it_agrees_with_the_posterior():
    fit = WALK.fit(walks(1000, 0), **QUICK)
    full, fixed = (
        x.forecast(10, draws=8000, seed=1).rates[:, -1] for x in (fit, bm.PlugIn.of(fit))
    )
    np.testing.assert_allclose(fixed.mean("draw"), full.mean("draw"), atol=0.15)
    np.testing.assert_allclose(fixed.std("draw"), full.std("draw"), rtol=0.04)


@pytest.mark.slow
def test_on_short_data_it_covers_too_little_and_the_posterior_does_not():
    inside = []
    for seed in range(60):
        table = walks(32, seed, 4)
        fit = WALK.fit(table[:12], **QUICK)
        for own in (fit, bm.PlugIn.of(fit)):
            lower, upper = (
                own.forecast(20, draws=400, seed=1).rates[:, -1].quantile([0.05, 0.95], "draw")
            )
            inside.append(np.mean((lower.data <= table.iloc[-1]) & (table.iloc[-1] <= upper.data)))
    full, fixed = np.reshape(inside, (-1, 2)).mean(axis=0)
    assert 0.85 <= full <= 0.95
    assert fixed < 0.78


@pytest.mark.parametrize(
    "model", [bm.LeeCarter(), bm.HeligmanPollard(), bm.CauseLogit()], ids=lambda x: x.name
)
@pytest.mark.slow
def test_an_age_model_keeps_its_centre_and_is_saved(model, population, tmp_path):
    data = population.select(years=(1990, None), ages=(60, None), causes=["cancer", "circulatory"])
    fit = model.fit(data, **QUICK)
    fixed = bm.PlugIn.of(fit)
    assert float(fixed.posterior["Sigma"].std("draw").max()) < 1e-12
    full, own = (np.log(x.forecast(15, seed=1).rates) for x in (fit, fixed))
    assert abs((own.median("draw") - full.median("draw")) / full.std("draw")).max() < 0.3
    assert 0.7 < (own.std("draw") / full.std("draw")).mean() < 1
    fixed.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert any("fixed at their posterior means" in note for note in loaded.notes)
    np.testing.assert_allclose(np.log(loaded.forecast(15, seed=1).rates), own)


@pytest.mark.slow
def test_a_joint_model_enters_a_backtest():
    sexes = [bm.datasets.example_population(sex).total() for sex in ("female", "male")]
    data = [own.select(years=(1985, None), ages=(65, None)) for own in sexes]
    models, sampling = [bm.PlugIn(bm.Joint()), bm.Joint()], {"draws": 100, "chains": 2}
    test = bm.backtest(models, data, origins=2014, horizon=5, sampling=sampling, jobs=1)
    assert len(test.fits) == 2
    assert test.compare("plug-in", "joint")["ratio"].item() == pytest.approx(1, abs=0.1)


def test_a_pattern_that_adds_up_to_nearly_nothing_keeps_its_product():
    sums = np.random.default_rng(0).normal(0.01, 0.05, (1, 400, 1, 1))
    pattern, path = np.array([[1.0], [-1.0]]) + sums / 2, np.array([[3.0], [0.0]])
    posterior = xr.Dataset(
        {
            "beta": (("chain", "draw", "age", "cause"), pattern / sums),
            "kappa": (("chain", "draw", "year", "cause"), path * sums),
        }
    )
    found = point_estimates(posterior)
    assert found["beta"].sum().item() == pytest.approx(1)
    np.testing.assert_allclose((found["beta"] * found["kappa"][0]).squeeze(), [3, -3], atol=0.03)


def test_a_classical_model_is_refused():
    with pytest.raises(bm.SpecificationError, match="takes a Bayesian model"):
        bm.PlugIn(bm.baselines.LeeCarter())
