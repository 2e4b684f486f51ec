"""The engine's density and draws, against dense Gaussian algebra and the PyMC graph."""

import numpy as np
import pymc as pm
import pytest
from scipy import linalg, stats

import bayesmort as bm
from bayesmort.data.populations import Populations
from bayesmort.dynamics.hierarchy import FLAT, TERMS, Terms, onward
from bayesmort.engine import hierarchy
from bayesmort.inference.interpreter import uncompiled
from bayesmort.terms.populations import Setup


@pytest.fixture(scope="module")
def setup(three):
    """Five countries, of which one has two sexes, with gaps, shocks and a level of its own."""
    others = {
        name: three["men"].select(years=years).replace(name=name, sex=sex, exceptional_years=[2010])
        for name, sex, years in (
            ("a", None, (2003, None)),
            ("b", "female", (None, 2014)),
            ("c", "male", (None, None)),
        )
    }
    model = bm.Joint(own_level=["portfolio"], shock_years=[2005, 2015, 2016])
    return Setup.of(model, Populations.of(three | others))


@pytest.fixture(scope="module")
def point(setup):
    return 0.7 * np.random.default_rng(0).standard_normal(setup.hierarchy.size)


@pytest.fixture(params=["together", pytest.param("by country", marks=pytest.mark.slow)])
def kernel(request, monkeypatch):
    """Each of the two, whatever the number of populations."""
    monkeypatch.setattr(hierarchy, "_FEW", np.inf if request.param == "together" else 0)
    return request.param


def of_term(terms, k, j, shocked):
    """One term's covariance over years, by the recursion of its states from long before."""
    slope, step, noise, shock, constant = (x[k, j, 0] for x in terms[:5])
    kept, damping, common = terms.level_kept[0, j, 0], terms.slope_kept[0, j, 0], j == 0
    move = np.diag([kept, damping, 1, terms.excess_kept.item()])
    move[0, 1:3], added = (1, common), np.diag([step, slope * (1 - damping**2), 0, 0])
    state = np.diag([FLAT * common, slope, constant, 0])
    if not common:
        state[:2, :2] = linalg.solve_discrete_lyapunov(move[:2, :2], added[:2, :2])
    read, matrix = np.array([1, 0, not common, 1]), noise * np.eye(shocked.size)
    for t in range(shocked.size):
        state[3, 3] += shock * shocked[t] ** 2
        for s in range(t, shocked.size):
            own = read @ np.linalg.matrix_power(move, s - t) @ state @ read
            matrix[s, t] = matrix[t, s] = matrix[s, t] + own
        state = move @ state @ move.T + added
    return matrix


def covariance(setup, values, k, shocked):
    """Of one component of y, over populations and years, written out in full."""
    terms, country, count = Terms.of(values), setup.country_of, len(setup.data)
    shares = (
        np.ones((count, count)),
        np.outer(setup.sexes, setup.sexes),
        (country == country[:, None]) * values["country_scale"][country] ** 2,
        np.eye(count),
    )
    parts = (np.kron(x, of_term(terms, k, j, shocked)) for j, x in enumerate(shares))
    return sum(parts) + np.kron(np.diag(setup.flat), np.ones((shocked.size,) * 2))


def dense_density(setup, z):
    target, total = setup.hierarchy, stats.norm.logpdf(z).sum()
    for k in range(3):
        noise = setup.variances[..., k].ravel()
        seen = np.isfinite(noise)
        whole = covariance(setup, target.values(z), k, setup.shock_sizes(setup.data.years))[seen][
            :, seen
        ]
        law = stats.multivariate_normal(
            cov=stats.Covariance.from_cholesky(np.linalg.cholesky(whole + np.diag(noise[seen])))
        )
        total += law.logpdf(target.estimates[..., k].ravel()[seen])
    return total


def test_the_density_is_the_dense_one(setup, point, kernel):
    density = setup.hierarchy.density()
    ours = density(point)[0] - density(0 * point)[0]
    assert ours == pytest.approx(
        dense_density(setup, point) - dense_density(setup, 0 * point), abs=1e-5
    )


def test_the_gradient_is_exact_and_the_quick_one_near_it(setup, point, kernel):
    target = setup.hierarchy
    exact, steps = target.density(exact=True), 1e-4 * np.eye(point.size)
    differences = [(exact(point + step)[0] - exact(point - step)[0]) / 2e-4 for step in steps]
    np.testing.assert_allclose(exact(point)[1], differences, atol=1e-4)
    # Where the sampler goes, the error is small beside a gradient whose elements are about 1.
    quick, exact = (target.density(*target.whitening(), exact=x) for x in (False, True))
    # Many points, as the whitening's axes are arbitrary, and so is the place of any one.
    points = 0.7 * np.random.default_rng(0).standard_normal((40, point.size))
    error = np.median([abs(quick(x)[1] - exact(x)[1]).max() for x in points])
    assert 0 < error < 0.1 if kernel == "by country" else error == 0


@pytest.mark.slow
def test_simulated_futures_are_the_gaussian_conditional(setup, point, kernel):
    """Exact draws of the last states, carried on, against conditioning the dense covariance."""
    target, rng, count, ahead = setup.hierarchy, np.random.default_rng(1), 3000, 12
    values, years = target.values(point), setup.shocked.size
    scales = target.values(np.tile(point, (count, 1)))
    drawn = setup.paths(scales | setup.innovations(scales, rng))
    top, own = drawn["shared_state"][1], drawn["own_state"][1]
    terms, noises = Terms.of(scales), rng.standard_normal((6, ahead, 4, count, 3))
    shocked = setup.shock_sizes(setup.data.years[0] + np.arange(years + ahead))

    def later(*given):
        return sum(onward(terms, *given, shocked[years:])).swapaxes(0, 1)

    shared = [later(term, top[:, j], noises[j]) for j, term in enumerate(TERMS[:2])]
    shared.append(values["country_scale"][0] * later("country", 0 * own[:, 0], noises[2]))
    ours = [
        shared[0] + setup.sexes[p] * shared[1] + shared[2] + later("own", own[:, p], noises[3 + p])
        for p in (0, 1)
    ]
    ours = np.array(ours)[..., 1][:, [0, -1]].reshape(4, count)
    whole = covariance(setup, values, 1, shocked)
    noise = np.pad(setup.variances[..., 1], ((0, 0), (0, ahead)), constant_values=np.inf).ravel()
    seen, wanted = (
        np.isfinite(noise),
        np.add.outer([0, years + ahead], [years, years + ahead - 1]).ravel(),
    )
    gain = np.linalg.solve(whole[seen][:, seen] + np.diag(noise[seen]), whole[seen][:, wanted]).T
    mean = gain @ target.estimates[..., 1][np.isfinite(setup.variances[..., 1])]
    spread = whole[wanted][:, wanted] - gain @ whole[seen][:, wanted]
    sizes = np.sqrt(spread.diagonal())
    np.testing.assert_allclose((ours.mean(axis=1) - mean) / sizes, 0, atol=0.07)
    np.testing.assert_allclose((np.cov(ours) - spread) / np.outer(sizes, sizes), 0, atol=0.09)


@pytest.mark.slow
def test_the_graph_has_that_covariance(setup, point):
    """With its scales held at `point`, y is linear in the other variables."""
    graph, values = setup.model.build(setup.data), setup.hierarchy.values(point)
    scales = {name: value for name, value in values.items() if name in graph.named_vars}
    with uncompiled():
        draws = pm.draw(pm.do(graph, scales)["y"], 400, random_seed=1)[..., 0] - setup.drift[:, 0]
    root = np.linalg.cholesky(covariance(setup, values, 0, setup.shock_sizes(setup.data.years)))
    white = np.linalg.solve(root, draws.reshape(400, -1).T)
    assert white.var() == pytest.approx(1, abs=0.02)
    assert abs(white.var(axis=1) - 1).max() < 0.3


def test_a_portfolio_keeps_its_level_among_many_countries_without_being_named(three):
    men = three["men"]
    nations = {name: men.replace(name=name) for name in "abcde"}
    small = men.replace(deaths=men.deaths / 1e3, exposure=men.exposure / 1e3, name="small")
    short = men.select(years=(men.years[-1] - 5, None)).replace(name="short")

    def keeping(more, **options):
        return Setup.of(bm.Joint(**options), Populations.of(nations | more)).flat.tolist()

    assert keeping({}) == [False] * 5
    assert keeping({"small": small}) == [True] * 6
    assert keeping({"small": small}, own_level=["a", "small"]) == [True, *[False] * 4, True]
    assert keeping({"short": short}) == [*[False] * 5, True]


def test_a_prior_too_extreme_to_compute_with_is_refused(three):
    setup = Setup.of(bm.Joint(priors={"gap_life": 1e20}), Populations.of(three))
    with pytest.raises(bm.FitError, match="no finite density"):
        setup.hierarchy.whitening()
