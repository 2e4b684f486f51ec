import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.models.estimation import estimate
from bayesmort.terms.ages import BoundAges
from benchmarks.recovery import SETTINGS

DRAWS = ("chain", "draw")
PAPER = {
    "likelihood": "multinomial",
    "period_effects": False,
    "pool_slopes": False,
    "misfit": False,
}
YEARS, AGES, CAUSES = np.arange(1980, 2020), np.arange(50, 90, 5), ["a", "b", "c"]
INTERCEPT = -6.5 + 0.45 * np.arange(8)[:, None] + np.array([0, 0.5, -1])
SLOPE = np.linspace(-1, 1, 8)[:, None] * [0.01, 0.005, -0.005] - 0.015


def simulated(period, frailty, seed=1):
    """Multinomial deaths among 200,000 people of each age and year."""
    odds = np.exp(INTERCEPT + SLOPE * (YEARS - 2019)[:, None, None] + period[:, None]) * frailty
    shares = np.dstack([odds, np.ones(odds.shape[:2])]) / (1 + odds.sum(axis=2, keepdims=True))
    deaths = np.random.default_rng([seed, 1]).multinomial(200_000, shares)[..., :-1]
    cells = {"year": YEARS, "age": AGES}
    return bm.MortalityData(
        xr.DataArray(deaths, {**cells, "cause": CAUSES}),
        xr.DataArray(200_000 - deaths.sum(axis=2) / 2, cells),
    )


def standardised_errors(draws, truth):
    return ((draws.mean(DRAWS) - truth) / draws.std(DRAWS)).to_numpy()


@pytest.mark.parametrize("time", ["linear", "quadratic"])
def test_the_papers_model_agrees_with_maximum_likelihood(time):
    data = simulated(np.zeros((40, 3)), 1)
    fit = bm.CauseLogit(time=time, **PAPER).fit(data, seed=1)
    classical = bm.baselines.CauseLogit(time=time).fit(data)
    for name in ("intercept", "slope", "curvature")[: 2 + (time == "quadratic")]:
        draws = fit.posterior[name]
        assert abs(standardised_errors(draws, classical.estimates[name])).max() < 0.15
        assert draws.std(DRAWS).to_numpy() == pytest.approx(
            classical.estimates[f"{name}_se"], rel=0.08
        )
    ours, theirs = (f.forecast(10, seed=1).rates.median("draw") for f in (fit, classical))
    assert ours.to_numpy() == pytest.approx(theirs, rel=0.01)
    pointwise = fit.to_arviz(log_likelihood=True).log_likelihood["deaths"]
    assert pointwise.sizes["cell"] == 40 * 8
    # A draw's log-likelihood is below the maximum by half a chi-squared variable.
    shortfall = classical.log_likelihood - float(pointwise.sum("cell").mean())
    assert shortfall == pytest.approx(classical.parameter_count / 2, abs=1)
    with pytest.raises(bm.SpecificationError, match="no period effects"):
        fit.relations()


@pytest.mark.slow
def test_defaults_recover_slopes_period_effects_and_overdispersion():
    errors = {"trend": [], "intercept": [], "dispersion": []}
    for seed in range(8):
        rng = np.random.default_rng(seed)
        period = np.cumsum(0.03 * rng.standard_normal((40, 3)), axis=0)
        period -= period[-1]
        data = simulated(period, rng.gamma(400, 1 / 400, (40, 8, 3)), seed)
        posterior = estimate(
            BoundAges.of(bm.CauseLogit(misfit=False), data), SETTINGS, attempts=1, seed=seed
        )[0][0]
        trend = posterior["slope"] * (posterior["year"] - 2019) + posterior["period"]
        trend = trend.transpose(..., "year", "age", "cause")[:, :, :-1]
        truth = SLOPE * (YEARS - 2019)[:, None, None] + period[:, None]
        errors["trend"].append(standardised_errors(trend, truth[:-1]))
        errors["intercept"].append(standardised_errors(posterior["intercept"], INTERCEPT))
        errors["dispersion"].append(standardised_errors(np.log(posterior["dispersion"] / 400), 0))
    for name, values in errors.items():
        assert np.sqrt(np.mean(np.square(values))) == pytest.approx(1, abs=0.35), name


def test_ages_without_survivors_are_refused():
    data = simulated(np.zeros((40, 3)), 1)
    with pytest.raises(bm.DataError, match="no survivors"):
        bm.CauseLogit().fit(data.replace(exposure=data.exposure / 30))
