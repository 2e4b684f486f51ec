"""The check on taking counts as normal, and the exact sampling that follows where it fails."""

from dataclasses import replace

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.engine.exact import WithStates, exact_density
from bayesmort.engine.misjudged import Fitted
from bayesmort.models import exactness
from bayesmort.posterior.draws import some_draws
from bayesmort.terms.ages import BoundAges
from bayesmort.terms.departure import Beside, Departure

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")
SHORT = {"seed": 1, "draws": 200, "tune": 100, "chains": 2}
WALK = bm.LeeCarter(dynamics="random-walk", reconcile=False)


@pytest.fixture(scope="module")
def two(population):
    return population.select(years=(2005, None), ages=(20, 69), causes=["cancer", "circulatory"])


def thinned(two, share):
    """One of the causes, in this `share` of the population."""
    data = two.select(causes=["circulatory"])
    deaths = 1.0 * np.random.default_rng(0).poisson(data.deaths * share)
    return data.replace(deaths=data.deaths.copy(data=deaths), exposure=data.exposure * share)


@pytest.fixture(scope="module")
def rare(two):
    """Eight deaths in 15 years."""
    return thinned(two, 1e-4)


@pytest.fixture(scope="module")
def mixed(two, rare):
    """A common cause, and then the rare one."""
    exposure = 20 * rare.exposure
    deaths = np.dstack([np.round(exposure * 0.2), rare.deaths])
    return two.replace(deaths=two.deaths.copy(data=deaths), exposure=exposure)


@pytest.fixture(scope="module")
def exact(rare):
    return WALK.fit(rare, seed=1)


@pytest.mark.parametrize("likelihood", ["negative-binomial", "poisson", "multinomial"])
def test_the_density_is_the_states_prior_times_the_counts_own_likelihood(untidy, likelihood):
    data = untidy.select(ages=(25, 59), causes=["cancer", "circulatory"])
    data = data.replace(deaths=data.deaths / 100, exposure=data.exposure / 100)
    model = bm.LeeCarter if likelihood == "poisson" else bm.CauseLogit
    bound = BoundAges.checked(model(likelihood=likelihood, reconcile=False), data)
    structure, rng = bound.structure, np.random.default_rng(0)
    odd = structure.departure.table["odd_age"] + rng.uniform(0, 0.01, data.ages.size)
    term, target = Departure(structure.departure.table.assign(odd_age=odd)), structure.target
    part, size, system = term.exact(bound.observations), target.layout.size, term.system
    states = WithStates(size, [part])
    density, found = exact_density(target, part, states), term.integrated

    def textbook(point):
        """Made of the approximate density, less its likelihood, and the model's own equations."""
        arrays = target.arrays(point[None, :size])
        others, sizes = structure._but_departure(arrays), np.exp(arrays["log_dispersion"])
        normals = iter(np.moveaxis(states._normals(point)[0], 1, 0)[..., None])
        given = type("Normals", (), {"standard_normal": lambda *_: next(normals)})()
        path = term.past(others, term.last(others, given), given)
        cells = found.estimate - np.moveaxis(others[0], -1, 0)
        normal = (
            -cells * found.filter.information * found.filter.residuals(cells[..., None])[..., 0]
        )
        prior = target.density()(point[:size])[0] - normal.sum() / 2
        prior -= found.of_dispersion(sizes).sum() if sizes.size else 0
        by_year = np.moveaxis(path[0], -1, 1)[..., None]
        for year, new in enumerate([by_year[0], *(by_year[1:] - system.transition @ by_year[:-1])]):
            prior -= (new * np.linalg.solve(system.added(year), new)).sum() / 2
        held = by_year[-1, :, : system.end.shape[1]]
        prior -= (held * np.linalg.solve(system.end, held)).sum() / 2
        predictor, sizes = others + term.effect(path), sizes if sizes.size else None
        return prior + part.observations.log_likelihood(predictor, sizes).sum()

    points = rng.standard_normal((4, states.size))
    gaps = [density(point)[0] - textbook(point) for point in points]
    assert np.ptp(gaps) < 0.01
    assert np.ptp([density(point)[0] for point in points]) > 10
    for places in (slice(size), slice(size, None)):
        step = np.zeros(states.size)
        step[places] = 1e-5 * points[1, places]
        change = (density(points[0] + step)[0] - density(points[0] - step)[0]) / 2
        assert density(points[0])[1] @ step == pytest.approx(change, rel=1e-4)


def test_the_check_foresees_what_importance_sampling_does(two):
    """The other terms are a level alone, and the counts are taken as normal at the wrong rates."""
    rng, data = np.random.default_rng(0), thinned(two, 0.002)
    bound = BoundAges.of(WALK, data.select(ages=(50, None)))
    term = Departure.of(bound, Beside(factors=False))
    term = Departure(term.table.assign(estimate=term.table["estimate"] + 0.05))
    found, counts = term.integrated, replace(bound.observations, likelihood="poisson")
    level = np.log(counts.deaths.sum(axis=0) / counts.exposure.sum(axis=0))
    others = level + rng.normal(0.05, 0.04, (20_000, 1, 1, 1)) + 0 * counts.deaths
    cells = others + term.effect(term.past(others, term.last(others, rng), rng))
    errors = np.moveaxis(found.estimate, 0, -1) - cells
    normal = -np.moveaxis(found.filter.information, 0, -1) * errors**2 / 2
    logs = (counts.log_likelihood(cells, None) - normal).sum(axis=(1, 2, 3))
    moved = np.average(cells, axis=0, weights=np.exp(logs - logs.max())) - cells.mean(axis=0)
    expected = (moved / cells.std(axis=0))[..., 0]
    np.testing.assert_allclose(Fitted(counts, found, others, None).shifts()[0], expected, atol=0.05)
    assert abs(expected).max() > 0.3


def test_many_deaths_pass_the_check(two):
    verdict = WALK.fit(two, **SHORT).diagnostics
    assert 0 < verdict.approximation_error < exactness.MOST_ERROR
    assert not verdict.exact


def test_ages_with_no_deaths_need_no_exact_run(two):
    fit = WALK.fit(thinned(two, 0.002), seed=1)
    assert not fit.diagnostics.exact
    assert abs(level_scores(fit)).max() < 0.12


def test_the_counts_are_taken_as_normal_with_the_posteriors_dispersion(two):
    fit = WALK.fit(two, **SHORT)
    mean = fit.fitted(seed=1).rates.mean("draw") * two.exposure
    information = (1 / (1 / mean + 1 / fit.posterior["dispersion"])).median(("chain", "draw"))
    np.testing.assert_allclose(fit.departure["information"] / information, 1, atol=0.1)


def test_few_deaths_are_sampled_exactly(exact, tmp_path):
    assert exact.diagnostics.approximation_error > exactness.MOST_ERROR
    assert exact.diagnostics.exact
    assert exact.converged
    exact.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.diagnostics == exact.diagnostics
    assert loaded.fitted(seed=1).rates.equals(exact.fitted(seed=1).rates)


def level_scores(fit):
    """By age, the mean slope of the exact log posterior in a level, in its standard deviations.

    Under that posterior it is zero, whatever its shape.
    """
    bound, draws = fit._bound, some_draws(fit.posterior, np.arange(fit._draw_count))
    counts = bound.observations
    mean, variance = counts.moments(
        bound.past(draws, np.random.default_rng(0)), draws.dispersion.data
    )
    (centre, share), level = bound.structure.level, bound.structure.sampled(draws)["level"]
    slopes = (mean / variance * (counts.deaths - mean)).sum(axis=1).mT
    slopes -= (level - centre) / (bound.prior("level_scale") * share) ** 2
    return slopes.mean(axis=0) / slopes.std(axis=0)


def test_the_exact_posterior_has_no_mean_slope_and_the_approximate_one_has(exact, monkeypatch):
    assert abs(level_scores(exact)).max() < 0.12
    monkeypatch.setattr(exactness, "MOST_ERROR", np.inf)
    assert abs(level_scores(WALK.fit(exact.data, seed=1))).max() > 0.2


def test_only_the_causes_that_fail_are_sampled_again(mixed, monkeypatch):
    model = replace(WALK, together=False)
    fit = model.fit(mixed, **SHORT)
    monkeypatch.setattr(exactness, "MOST_ERROR", np.inf)
    same = fit.posterior["alpha"] == model.fit(mixed, **SHORT).posterior["alpha"]
    assert same.all(("chain", "draw", "age")).data.tolist() == [True, False]
    assert fit.diagnostics.exact
    assert np.isfinite(fit.forecast(5, draws=50, seed=1).rates).all()


@pytest.mark.slow
def test_a_graph_is_sampled_exactly_too(exact):
    fit = WALK.fit(exact.data, graph=WALK.build(exact.data), **SHORT)
    assert fit.diagnostics.exact
    assert abs(level_scores(fit)).max() < 0.2
    assert {*fit.posterior} == {*exact.posterior}


@pytest.mark.slow
def test_a_graph_with_a_total_is_sampled_exactly_as_a_whole(mixed):
    model = replace(WALK, reconcile=True, together=False)
    fit = model.fit(mixed, graph=model.build(mixed), seed=1, draws=20, tune=30, chains=1)
    assert fit.total.diagnostics.exact
    last = fit.fitted(seed=1).rates[:, -1].median("draw").sum("cause")
    np.testing.assert_allclose(last, mixed.rates[-1].sum("cause"), rtol=0.1)


@pytest.mark.slow
def test_another_samplers_draws_get_a_warning_if_they_fail_the_check(rare, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(exactness, "MOST_ERROR", np.inf)
        draws = WALK.fit(rare, seed=1)._for_pymc
    names = [variable.name for variable in WALK.build(rare).free_RVs]
    with pytest.warns(bm.BayesmortWarning, match="takes counts as normal"):
        fit = WALK.from_draws(draws[names], rare)
    assert "takes counts as normal" in fit.notes[-1]
