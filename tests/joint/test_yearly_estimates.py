"""The corrected yearly estimates, against the counts' own likelihood by dense Newton steps."""

import numpy as np
import pytest
from scipy import linalg

import bayesmort as bm
from bayesmort.data.populations import Populations
from bayesmort.terms.populations import Setup
from bayesmort.terms.yearly_estimates import corrected
from tests.joint.test_hierarchy import covariance


@pytest.fixture(scope="module")
def data():
    """Two sexes whose ages wander apart, as a departure's do. One year has only two ages."""
    rng, found = np.random.default_rng(0), {}
    for sex in ("female", "male"):
        own = bm.datasets.example_population(sex).total()
        own = own.select(years=(2004, None), ages=(40, None))
        wander = np.exp(rng.normal(0, 0.02, own.deaths.shape).cumsum(axis=0))
        deaths = own.deaths.copy(data=1.0 * rng.poisson(own.deaths * wander))
        found[sex] = own.replace(deaths=deaths.where((deaths.year != 2008) | (deaths.age > 75)))
    return Populations.of(found)


def prior_of_y(setup, values):
    """The covariance of y about its drift, in the order population, year, component."""
    shocked, each = setup.shock_sizes(setup.data.years), np.eye(3)
    return sum(np.kron(covariance(setup, values, k, shocked), np.diag(each[k])) for k in range(3))


def prior_of_departure(system):
    """The covariance of the departure's cells, in the order population, year, age."""
    years, held, blocks = system.jumps.shape[1], system.end.shape[1], []
    for p, move in enumerate(system.transition):
        added = linalg.block_diag(*(system.added(t)[p] for t in range(years)))
        carry = np.linalg.inv(np.eye(len(added)) - np.kron(np.eye(years, k=-1), move))
        states, last = carry @ added @ carry.T, len(added) - len(move) + np.arange(held)
        pinned = states[last][:, last] + system.end[p]
        states -= states[:, last] @ np.linalg.solve(pinned, states[last])
        reading = system.reading[p] @ np.eye(system.reading.shape[2], len(move))
        read = np.kron(np.eye(years), reading)
        blocks.append(read @ states @ read.T)
    return linalg.block_diag(*blocks)


def exact(setup, values):
    """The mode and spread of y and then of any γ, under the negative binomial of the deaths."""
    deaths, exposure = (x.ravel() for x in setup.data.counts())
    table, of_y = setup.departure.table, prior_of_y(setup, values)
    shape = table["estimate"].shape
    extra = 1 / table["dispersion"].data[:, None, None] + table["odd_age"].data[:, None]
    extra, loading = np.broadcast_to(extra, shape).ravel(), setup.ages.loading
    to_cells = np.kron(np.eye(shape[0] * shape[1]), loading)
    prior = to_cells @ of_y @ to_cells.T + prior_of_departure(setup.departure.system)
    shared, variances = to_cells @ of_y, of_y.diagonal()
    for term in setup.effects:
        root = np.kron(term.right, term.left)
        cells = np.kron(term.right, (term.pattern @ term.left).reshape(-1, term.left.shape[1]))
        prior, shared = prior + cells @ cells.T, np.hstack([shared, cells @ root.T])
        variances = np.append(variances, (root**2).sum(axis=1))
    base = setup.ages.log_rates(setup.drift).ravel()
    logs = np.log((deaths + 0.5) / (exposure + 1e-9)) * (exposure > 0)
    for _ in range(10):
        mean = exposure * np.exp(logs * (exposure > 0))
        slope, weight = (deaths - mean) / (1 + extra * mean), mean / (1 + extra * mean)
        system = np.eye(deaths.size) + weight[:, None] * prior
        pulls = np.linalg.solve(system, slope + weight * (logs - base))
        logs = base + prior @ pulls
    told = (shared * np.linalg.solve(system, weight[:, None] * shared)).sum(axis=0)
    return pulls @ shared, np.sqrt(variances - told)


def as_fitted(setup, z):
    """The mean and spread of y that the yearly estimates give at the point `z`."""
    values = {name: x[0] for name, (_, x) in setup.posterior(z[None]).items()}
    prior = prior_of_y(setup, values)
    gain = np.linalg.solve(prior + np.diag(setup.variances.ravel()), prior)
    errors = setup.estimates - setup.as_estimated(setup.drift, values)
    return errors.ravel() @ gain, (prior - prior @ gain).diagonal() ** 0.5, values


def test_the_paths_have_the_posterior_that_the_counts_give(data):
    rough = Setup.of(bm.Joint(), data)
    setup = corrected(rough)
    z = setup.hierarchy.mode
    mean, spread, values = as_fitted(setup, z)
    true_mean, true_spread = exact(setup, values)
    assert (abs(as_fitted(rough, z)[0] - true_mean) / true_spread).max() > 1
    assert (abs(mean - true_mean) / true_spread).max() < 0.1
    np.testing.assert_allclose((spread / true_spread).reshape(2, -1, 3)[:, -1], 1, atol=0.1)


def test_cohort_effects_have_it_too(data):
    setup = corrected(Setup.of(bm.Joint(cohort=True), data))
    mean, _, values = as_fitted(setup, setup.hierarchy.mode)
    true_mean, spread = exact(setup, values)
    assert (abs(np.append(mean, values["gamma"].T) - true_mean) / spread).max() < 0.1


def test_the_mode_is_found_from_priors_far_from_the_data(data):
    tight = {
        f"{term}_{part}": 1e-4 for term in ("common", "sex", "own") for part in ("step", "noise")
    }
    target = Setup.of(bm.Joint(priors=tight | {"log_scale": 3.0}), data).hierarchy
    assert abs(target.density(exact=True)(target.mode)[1]).max() < 0.1
