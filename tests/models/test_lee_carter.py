import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm
from bayesmort.terms.ages import BoundAges
from benchmarks.recovery import coverage

DRAWS = ("chain", "draw")


@pytest.fixture(scope="module")
def simulation():
    return bm.datasets.simulate_population(seed=0)


@pytest.fixture(scope="module")
def fit(simulation):
    return bm.LeeCarter().fit(simulation.data, seed=1)


@pytest.mark.slow
def test_intervals_cover_the_truth():
    """A cause's errors in κ move together, so the manual has its rate from many more fits."""
    recoded = sum(coverage(seed, years=(1985, 2019)) for seed in range(4)) / 4
    assert recoded[["alpha", "beta", "delta", "dispersion"]].between(0.8, 1).all()
    plain = sum(coverage(seed, years=(2000, 2019)) for seed in range(4)) / 4
    assert plain[["alpha", "beta", "kappa"]].between(0.8, 0.98).all()


def test_defaults_converge_to_the_true_rates(fit, simulation):
    assert fit.diagnostics.converged
    error = np.log(fit.fitted().rates.median("draw") / simulation.truth["rate"])
    assert float(abs(error).median()) < 0.03


def test_posterior_has_the_constraints_of_the_thesis(fit):
    posterior = fit.posterior
    assert posterior["beta"].sum("age").to_numpy() == pytest.approx(1)
    assert not posterior["kappa"].isel(year=-1).any()
    assert not posterior["delta"].isel(classification=-1).any()
    assert posterior["classification"].to_numpy().tolist() == [1955, 1968, 1979, 1999]
    assert posterior["beta"].sel(cause="cancer", age=85).median() < 0


def test_constraints_leave_the_rates_unchanged(untidy):
    structure = BoundAges.of(bm.LeeCarter(), untidy).structure
    target = structure.target
    arrays = target.arrays(np.random.default_rng(0).standard_normal((3, target.layout.size)))
    reported = {name: values for name, (_, values) in structure.reported(arrays).items()}
    ours = reported["alpha"][:, None] + reported["beta"][:, None] * reported["kappa"][:, :, None]
    sampled = (
        arrays["level"][..., None] + arrays["loading"][..., None] * arrays["path"].mT[:, :, None]
    )
    assert ours == pytest.approx(sampled.transpose(0, 3, 2, 1))


def test_forecasts_start_where_the_data_end(fit):
    first = fit.forecast(1, seed=1).standardize(fit.data.standard_population()).rates
    assert first.median("draw")[0].to_numpy() == pytest.approx(fit.data.standardize()[-1], rel=0.1)


@pytest.mark.slow
def test_a_right_model_passes_its_checks(simulation):
    fit = bm.LeeCarter(misfit=False).fit(simulation.data, seed=1)
    checks = fit.predictive_check()
    assert checks["coverage"].between(0.88, 0.97).all()
    assert checks["spread_p"].between(0.01, 0.99).all()
    # The noise that was simulated has some persistence by chance, and the check should find that.
    mean = simulation.truth["rate"] * fit.data.exposure
    noise = (fit.data.deaths - mean) / np.sqrt(mean + mean**2 / simulation.truth["dispersion"])
    correlation = (noise * noise.shift(year=1)).sum(("year", "age")) / (noise**2).sum(
        ("year", "age")
    )
    expected = stats.norm.sf(correlation * np.sqrt(fit.data.exposure.size))
    assert checks["persistence_p"].to_numpy() == pytest.approx(expected, abs=0.15)
    assert float(fit.residuals().std()) == pytest.approx(1, abs=0.1)
    assert fit.suspected_breaks().empty
    totals = fit.posterior_predictive(draws=20, seed=1).sum(("year", "age")).mean("draw")
    assert totals.to_numpy() == pytest.approx(fit.data.deaths.sum(("year", "age")), rel=0.01)


@pytest.mark.slow
def test_loo_and_the_check_both_reject_poisson_counts(adults):
    adult_fit = bm.LeeCarter(misfit=False).fit(adults, seed=1)
    poisson = bm.LeeCarter(likelihood="poisson", misfit=False).fit(adults, seed=1)
    assert (poisson.predictive_check()["spread_p"] == 0).all()
    trace = adult_fit.to_arviz(log_likelihood=True, posterior_predictive=True)
    loo = az.loo(trace)
    in_sample = poisson.to_arviz(log_likelihood=True).log_likelihood["deaths"].mean(DRAWS).sum()
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) > in_sample + 4 * loo.se

    cell = trace.log_likelihood["deaths"].isel(chain=1, draw=7, cell=100)
    place = {dim: cell[dim].item() for dim in ("year", "age", "cause")}
    draw = adult_fit.posterior.isel(chain=1, draw=7, classification=0).sel(place)
    mean = adults.exposure.sel(year=place["year"], age=place["age"]) * np.exp(
        draw["alpha"] + draw["beta"] * draw["kappa"] + draw["delta"]
    )
    size = float(draw["dispersion"])
    expected = stats.nbinom.logpmf(int(adults.deaths.sel(place)), size, size / (size + float(mean)))
    assert float(cell) == pytest.approx(expected)
    assert trace.posterior_predictive["deaths"].shape == trace.log_likelihood["deaths"].shape


@pytest.mark.slow
def test_an_injected_step_goes_to_delta_and_not_to_the_trend(real_data):
    options = {"sex": "male", "years": (1980, None), "ages": (45, None), "icd_changes": [2000]}
    data = bm.read(real_data / "causes" / "france.csv", causes=["cancer", "circulatory"], **options)
    step = xr.where(
        (data.deaths["year"] >= 1990) & (data.deaths["cause"] == "circulatory"), 1.25, 1
    )
    stepped = data.replace(deaths=data.deaths * step)
    listed = stepped.replace(icd_changes={"all": [2000], "circulatory": [1990]})
    before, after = (bm.LeeCarter().fit(each, seed=1) for each in (data, listed))

    delta = after.posterior["delta"].mean((*DRAWS, "age"))
    jump = delta.sel(classification=1990) - delta.sel(classification=1980)
    assert jump.to_numpy() == pytest.approx([0, np.log(1.25)], abs=0.04)
    rates = [
        f.forecast(20, seed=1).standardize(data.standard_population()).rates
        for f in (before, after)
    ]
    trends = [np.log(r[:, -1] / r[:, 0]).median("draw").to_numpy() / 19 for r in rates]
    assert trends[1] == pytest.approx(trends[0], abs=0.002)
    flagged = bm.baselines.NoChange().fit(stepped).suspected_breaks().iloc[0]
    assert (flagged["cause"], flagged["year"]) == ("circulatory", 1990)


@pytest.mark.slow
def test_known_breaks_are_flagged_and_an_earthquake_is_not(real_data):
    def flagged(country, changes):
        data = bm.read(real_data / "causes" / f"{country}.csv", sex="male", icd_changes=changes)
        return set(
            bm.baselines.NoChange()
            .fit(data)
            .suspected_breaks()[["cause", "year"]]
            .itertuples(index=False)
        )

    known = {("respiratory", 1984), ("respiratory", 1993), ("circulatory", 2011)}
    assert known <= flagged("england_wales", [1968, 1979, 2001])
    assert not {("external", 2011), ("external", 2012)} & flagged("japan", [1968, 1979, 1995])


def test_one_cause_at_single_ages_agrees_with_maximum_likelihood(real_data):
    data = bm.read(real_data / "reference" / "england_wales_male_1x1.csv", ages=(55, 89))
    model = bm.LeeCarter(likelihood="poisson", dynamics="random-walk", misfit=False)
    kappa = model.fit(data, seed=1).posterior["kappa"].mean(DRAWS)
    # StMoMo's κ in 1961 and 2011.
    assert float(kappa[0, 0]) == pytest.approx(11.422148 + 21.758047, rel=0.003)


@pytest.mark.slow
def test_untidy_data_are_ordinary(untidy):
    fit = bm.LeeCarter(dynamics="random-walk").fit(untidy, seed=1)
    assert np.isfinite(fit.forecast(3, draws=50, seed=1).rates).all()
    assert np.isnan(fit.residuals()).sum() == 1
    delta = fit.posterior["delta"].sel(classification=1999)
    assert delta.sel(cause="cancer").all()
    assert not delta.sel(cause="external").any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.select(years=(2012, None)), "Too few years"),
        (lambda d: d.standardize(), "needs deaths and exposures by age"),
        (lambda d: d.replace(deaths=d.deaths * [1, 0]), "no deaths from 'circulatory'"),
        (
            lambda d: d.replace(deaths=d.deaths.where(d.deaths["age"] != 60)),
            "age 60 has 0",
        ),
    ],
)
def test_unusable_data_get_a_clear_error(adults, change, message):
    with pytest.raises(bm.DataError, match=message):
        bm.LeeCarter().fit(change(adults))


def test_bad_options_get_a_clear_error():
    with pytest.raises(bm.SpecificationError, match="no natural zero"):
        bm.LeeCarter(trend="none")
    with pytest.raises(bm.SpecificationError, match="negative-binomial, poisson"):
        bm.LeeCarter(likelihood="multinomial")
