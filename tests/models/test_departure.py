"""The departure from an age structure: its filter against dense algebra, and what it carries on."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import linalg, sparse

import bayesmort as bm
from bayesmort.fitting.likelihoods import Observations
from bayesmort.terms.ages import BoundAges
from bayesmort.terms.departure import Beside, Departure, size_priors
from bayesmort.terms.departure_prior import Knots, Reference

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")
YEARS, AGES = np.arange(1960, 2020), np.arange(40, 90, 5)
SHORT = {"seed": 1, "draws": 150, "tune": 100, "chains": 2}


@pytest.fixture(scope="module")
def term(untidy):
    """Of one cause, with a gap, an exceptional year and two ICD changes."""
    data = untidy.select(causes=["cancer"], ages=(35, None))
    return Departure.of(BoundAges.of(bm.LeeCarter(), data), Beside(factors=True))


def dense(term):
    """The covariance of all states (year · state), and what reads the cells from them."""
    system = term.system
    years, size, held = system.jumps.shape[1], system.start.shape[1], system.end.shape[1]
    lagged = np.eye(years * size) - np.kron(np.eye(years, k=-1), system.transition[0])
    spread = np.linalg.inv(lagged)
    whole = spread @ linalg.block_diag(*(system.added(t)[0] for t in range(years))) @ spread.T
    last = whole[-size:][:held]
    whole -= last.T @ np.linalg.solve(last[:, -size:][:, :held] + system.end[0], last)
    reading = np.pad(system.reading[0], ((0, 0), (0, size - system.reading.shape[2])))
    return whole, np.kron(np.eye(years), reading)


def test_the_likelihood_is_that_of_the_dense_covariance(term):
    found, (whole, reading) = term.integrated, dense(term)
    roots = np.sqrt(found.filter.information.ravel())
    cells = roots[:, None] * (reading @ whole @ reading.T) * roots + np.eye(roots.size)
    precision = roots[:, None] * np.linalg.inv(cells) * roots
    by_age = np.arange(roots.size).reshape(found.estimate.shape[1:]).T.ravel()
    ours = found.curvature(sparse.eye_array(roots.size, format="csr")).toarray()
    np.testing.assert_allclose(ours, precision[by_age][:, by_age], atol=1e-5 * precision.max())


def test_a_cell_is_left_out_as_in_the_dense_covariance_with_other_terms(term):
    found, (whole, reading), rng = term.integrated, dense(term), np.random.default_rng(0)
    seen, shape = found.filter.information.ravel() > 0, (*found.estimate.shape[1:], 1)
    noise = 1 / found.filter.information.ravel()[seen]
    covariance = reading[seen] @ whole @ reading[seen].T + np.diag(noise)
    # The other terms are a regression with standard normal coefficients.
    regressors, cells = rng.normal(0, 0.05, (seen.size, 5)), found.estimate.ravel()[seen]
    weighted = np.linalg.solve(covariance, regressors[seen])
    doubt = np.linalg.inv(regressors[seen].T @ weighted + np.eye(5))
    mode = regressors @ doubt @ weighted.T @ cells
    doubts = np.sqrt(5) * regressors @ np.linalg.cholesky(doubt)
    ours = term.left_out_of(mode.reshape(shape), doubts.T.reshape(5, *shape)).integrated
    precision = np.linalg.inv(covariance + regressors[seen] @ regressors[seen].T)
    used, own = ours.precisions.ravel()[seen] > 0, precision.diagonal()
    errors, precisions = (x.ravel()[seen][used] for x in (ours.errors, ours.precisions))
    np.testing.assert_allclose(errors, (precision @ cells / own)[used], atol=1e-5)
    variances = 1 / precisions + 1 / term.table["dispersion"].item()
    np.testing.assert_allclose(variances, 1 / own[used], rtol=1e-4)
    assert used.mean() > 0.8


def test_draws_of_the_states_are_the_gaussian_conditional(term):
    found, (whole, reading), rng = term.integrated, dense(term), np.random.default_rng(0)
    others = np.moveaxis(found.estimate, 0, -1) + rng.normal(
        0, 0.05, (*found.estimate.shape[1:], 1)
    )
    seen = found.filter.information.ravel() > 0
    shared = reading[seen] @ whole
    noise = np.diag(1 / found.filter.information.ravel()[seen])
    gain = np.linalg.solve(shared @ reading[seen].T + noise, shared).T
    mean, spread = gain @ (found.estimate.ravel() - others.ravel())[seen], whole - gain @ shared
    others = np.repeat(others[None], 4000, axis=0)
    draws = term.past(others, term.last(others, rng), rng).reshape(4000, -1)
    sizes = np.sqrt(spread.diagonal())
    np.testing.assert_allclose((draws.mean(axis=0) - mean) / sizes, 0, atol=0.07)
    np.testing.assert_allclose((np.cov(draws.T) - spread) / np.outer(sizes, sizes), 0, atol=0.1)
    cells = (reading @ spread @ reading.T).diagonal()
    np.testing.assert_allclose(found.filter.doubt.variances.ravel(), cells, rtol=1e-4)


@pytest.mark.parametrize("deaths", [2, 2000])
def test_counts_taken_as_normal_give_the_exact_posterior(deaths):
    """Importance sampling with the counts' own likelihood hardly moves the last year's rates."""
    rng, data = np.random.default_rng(0), population(np.zeros((60, 10)), deaths / 0.01)
    data = data.select(years=(2000, None), ages=(40, 59))
    bound = BoundAges.of(bm.LeeCarter(), data)
    term = Departure.of(bound, Beside(factors=False))
    others = np.full((4000, *data.deaths.shape), np.log(0.01))
    cells = others + term.effect(term.past(others, term.last(others, rng), rng))
    exact = bound.observations.log_likelihood(cells, term.table["dispersion"].data)
    errors = np.moveaxis(term.integrated.estimate, 0, -1) - cells
    normal = -np.moveaxis(term.integrated.filter.information, 0, -1) * errors**2 / 2
    logs = (exact - normal).sum(axis=(1, 2, 3))
    weights = np.exp(logs - logs.max())
    assert weights.sum() ** 2 / (weights**2).sum() > 0.7 * weights.size
    moved = np.average(cells[:, -1], axis=0, weights=weights) - cells[:, -1].mean(axis=0)
    assert (abs(moved) < 0.1 * cells[:, -1].std(axis=0)).all()


def test_known_sizes_are_recovered():
    rng, data = np.random.default_rng(0), population(np.zeros((60, 10)))
    medians, _ = size_priors(data, 12, BoundAges.of(bm.LeeCarter(), data).prior)
    factors = {"step": 2.0, "own_step": 0.5, "slope": 2.0, "winter": 0.5}
    truth = medians | {name: medians[name] * factor for name, factor in factors.items()}
    knots, ones, never = Knots.of(data), np.ones((12, 10)), np.zeros((12, 60))
    centring = knots.centring(ones, ones)
    system = replace(knots.sized(truth, centring), jumps=never)
    cells = np.log(0.01) + system.read(system.simulated(rng)[..., None])[..., 0]
    deaths = np.moveaxis(rng.poisson(1e7 * np.exp(cells)), 0, -1) * 1.0
    observations = Observations("poisson", deaths, np.full(deaths.shape, 1e7), deaths >= 0)
    reference = Reference(knots, 0 * cells, ones, centring, never, never[0] > 0)
    medians |= {"dispersion": np.full(12, np.inf), "common_step": np.full(12, 1e-4)}
    found = reference.estimate(observations, medians, dict.fromkeys(factors, 1.0), shared=True)
    for name in factors:
        assert found.sizes[name] == pytest.approx(truth[name], rel=0.2)


@pytest.mark.parametrize("name", ["transition", "start", "noise", "reading", "information"])
def test_the_scores_are_those_of_the_dense_log_likelihood(term, name):
    rng, table = np.random.default_rng(0), term.table.isel(held_state=[], other_held_state=[])
    changed = table.assign({name: table[name] * (1 + 1e-6)})
    cells = rng.normal(0, 0.1, table["estimate"].shape)
    seen = table["information"].data.ravel() > 0

    def covariance(table):
        whole, reading = dense(Departure(table))
        noise = np.diag(1 / table["information"].data.ravel()[seen])
        return reading[seen] @ whole @ reading[seen].T + noise

    before, after = covariance(table), covariance(changed)
    pulls = np.linalg.solve(before, cells.ravel()[seen])
    moved = (after - before) @ pulls
    found, other = (Departure(x).integrated.filter for x in (table, changed))
    slope, information = found.scores(found.residuals(cells[..., None])[..., 0], other)
    expected = (pulls @ moved - np.linalg.solve(before, after - before).trace()) / 2
    assert slope.item() == pytest.approx(expected, rel=1e-3)
    assert information.item() == pytest.approx(moved @ np.linalg.solve(before, moved) / 2, rel=1e-3)


def population(gaps, people=1e7, **options):
    """Some causes, whose log rates are `gaps` (year, age) off a constant."""
    cells = {"year": YEARS, "age": AGES}
    deaths = np.random.default_rng(0).poisson(people * 0.01 * np.exp(gaps[..., None]))
    exposure = xr.DataArray(np.full(gaps.shape, people), cells)
    deaths = xr.DataArray(deaths, {**cells, "cause": ["some"]})
    return bm.MortalityData(deaths, exposure, every_cause=False, **options)


def future(gaps, horizon=10, model=bm.LeeCarter(), **options):  # noqa: B008
    """Draws of the gap after such data, about a structure that has no yearly factors."""
    data, rng = population(gaps, **options), np.random.default_rng(1)
    term = Departure.of(model.form.terms.of(model, data), Beside(factors=False))
    last = term.last(np.full((2000, *data.deaths.shape), np.log(0.01)), rng)
    return term.future(last, horizon, rng)[..., 0]


def test_a_lasting_gap_is_carried_forward_and_fades_only_slowly():
    gaps = np.tile(np.linspace(-0.2, 0.2, AGES.size), (YEARS.size, 1))
    draws = future(gaps, model=bm.LeeCarter(priors={"departure_spread": 0}))  # The panel's sizes.
    assert draws.mean(axis=0)[:5] == pytest.approx(gaps[:5], abs=0.02)
    assert 0.8 < draws.mean(axis=0)[-1] @ gaps[0] / (gaps[0] @ gaps[0]) < 1
    assert (np.diff(draws.std(axis=0).mean(axis=1)) > 0).all()


def test_count_noise_is_not():
    draws = future(np.zeros((YEARS.size, AGES.size)), people=300)
    assert abs(draws[:, 0].mean()) < 0.1
    assert abs(draws[:, 0].mean(axis=0)).max() < 0.3


def test_an_exceptional_year_is_ignored():
    gaps = np.zeros((YEARS.size, AGES.size))
    gaps[-1] = 0.3
    assert abs(future(gaps, exceptional_years=[2019]).mean(axis=0)).max() < 0.02


def test_a_favoured_cohort_takes_its_lead_to_older_ages():
    birth = YEARS[:, None] - AGES
    draws = future(-0.3 / (1 + np.exp(-(birth - 1955) / 2)))
    # Those born after 1955 have yet to reach 70 in the last year, and have ten years on.
    change = (draws[:, -1] - draws[:, 0]).mean(axis=0)
    assert AGES[change.argmin()] in (65, 70)
    assert change[AGES == 70] < -0.05


@pytest.mark.slow
def test_intervals_cover_wandering_gaps():
    steps = 0.02 * np.random.default_rng(2).standard_normal((20, YEARS.size + 5, AGES.size))
    inside = []
    for walk in steps.cumsum(axis=1):
        lower, upper = np.quantile(future(walk[:-5], horizon=5), [0.05, 0.95], axis=0)
        inside.append((lower < walk[-5:]) & (walk[-5:] < upper))
    assert np.mean(inside) == pytest.approx(0.9, abs=0.06)


def test_one_odd_age_does_not_bend_the_trend():
    """From 2005 one single age is counted twice, which no line between two knots can follow."""
    rng, ages = np.random.default_rng(0), np.arange(60, 91)
    exposure = xr.DataArray(np.full((YEARS.size, ages.size), 3e5), {"year": YEARS, "age": ages})
    rates = np.exp(0.1 * (exposure["age"] - 105) - 0.015 * (exposure["year"] - 2019))
    deaths = (exposure * rates).expand_dims(cause=["all"], axis=2)
    clean = bm.MortalityData(deaths.copy(data=rng.poisson(deaths)), exposure)
    twice = 1 + (exposure["age"] == 87) * (exposure["year"] >= 2005)
    fits = [
        bm.LeeCarter().fit(x, **SHORT) for x in (clean, clean.replace(deaths=clean.deaths * twice))
    ]
    assert [ages[fit.departure["odd_age"][0] > 0].tolist() for fit in fits] == [[], [87]]
    before, after = (np.log(fit.forecast(20, seed=1).rates[:, -1, 10]).median() for fit in fits)
    assert float(after) == pytest.approx(float(before), abs=0.03)


def test_noise_at_every_age_is_overdispersion_and_goes_on():
    noise = 0.3 * np.random.default_rng(0).standard_normal((YEARS.size, AGES.size))
    fit = bm.LeeCarter().fit(population(noise, people=1e6), **SHORT)
    assert fit.departure["overdispersion"].item() == pytest.approx(0.3, rel=0.15)
    spread = np.log(fit.forecast(1, seed=1).rates).std("draw")
    assert spread.to_numpy() == pytest.approx(0.3, rel=0.2)


@pytest.mark.slow
def test_the_likelihood_sees_the_term():
    """Where ages wander apart, the fit with it is far likelier, and its residuals do not last."""
    steps = 0.02 * np.random.default_rng(3).standard_normal((YEARS.size, AGES.size))
    data = population(steps.cumsum(axis=0) - 0.01 * np.arange(YEARS.size)[:, None], people=1e6)
    fits = [bm.LeeCarter(misfit=misfit).fit(data, **SHORT) for misfit in (True, False)]
    with_it, without = (
        float(fit.to_arviz(log_likelihood=True).log_likelihood["deaths"].sum("cell").mean())
        for fit in fits
    )
    assert with_it > without + 300
    lasting = [fit.predictive_check()["persistence"].iloc[0] for fit in fits]
    assert abs(lasting[0]) < 0.15 < 0.6 < lasting[1]
