"""The joint model's yearly estimates of y, corrected to stand for the counts' own likelihood.

The engine takes independent normal estimates. The deaths give none: they are counts, and the
departure ties their years and components together. So the estimates are chosen to have a likelihood
with the slope of the true one, at the posterior mean of y under the most probable scales. That mean
is then the model's own.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from bayesmort._cores import one_thread
from bayesmort.engine.age_components import UNKNOWN
from bayesmort.errors import FitError
from bayesmort.terms.populations import Setup

# About how closely the other years tell one year's y: the size of the panel's yearly noise.
_ROUGHLY = 0.02
# The length that all the errors in slope may have together, each in units of its estimate's noise.
_TOLERANCE = 0.01
# The steps of the solver before it starts afresh, and how often it may. Nations need 5 to 30.
_STEPS, _STARTS = 100, 10
# The move of the scales, in their priors' standard deviations, that ends the further rounds.
_SETTLED, _MOST_ROUNDS = 0.05, 8


def corrected(setup: Setup) -> Setup:
    """`setup`, with its estimates and its departure's counts matched to the posterior."""
    with one_thread():
        setup = _with_variances(replace(setup, sized=setup.departure))
        z = np.zeros(setup.hierarchy.size)
        setup, others = _matched(setup, z)
        # The estimates move the most probable scales, which move the estimates a little in turn.
        # After the first round, whole steps would swing to and fro.
        for share in [1.0] + [0.5] * _MOST_ROUNDS:
            z = z + share * (setup.hierarchy.mode - z)
            size = setup.departure.table["dispersion"].data[None]
            departure = setup.departure.refitted(setup.observations, others[None], size)
            setup, others = _matched(_with_variances(replace(setup, sized=departure, near=z)), z)
            if abs(setup.hierarchy.mode - z).max() < _SETTLED:
                break
        return setup


def _with_variances(setup: Setup) -> Setup:
    """`setup`, with the variances that y would have if it were known in every other year."""
    found, loading = setup.departure.integrated.filter, setup.ages.loading
    shared = found.pulls(loading)
    precision = loading.T @ (found.information[..., None] * loading)
    precision -= shared.mT @ found.doubt.covariances @ shared
    # Each is judged with the other two roughly known, as a few ages cannot tell all three apart.
    given = np.linalg.inv(precision + np.eye(loading.shape[1]) / _ROUGHLY**2)
    own = 1 / given.diagonal(0, 2, 3) - 1 / _ROUGHLY**2
    variances = 1 / np.maximum(own, 1 / UNKNOWN)
    return replace(setup, variances=np.where(np.isfinite(setup.variances), variances, np.inf))


def _matched(setup: Setup, z: np.ndarray) -> tuple[Setup, np.ndarray]:
    """`setup` with estimates that give the true slope at the point `z` of its hierarchy.

    The mean of the log rates without the departure (year, age, population) comes with it.
    """
    drawn = {name: x for name, (_, x) in setup.posterior(z[None]).items()}
    values, cells = {name: x[0] for name, x in drawn.items()}, setup.departure.integrated
    noise = np.sqrt(np.nan_to_num(setup.variances, posinf=0))
    errors = setup.estimates - setup.as_estimated(setup.drift, values)

    def given(change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The error in the slope, and the log rates, after a `change` in units of the noise."""
        moved = errors + noise * change.reshape(noise.shape)
        pulls = setup.hierarchy.pulls(drawn, moved[None])[0]
        others = setup.but_departure(setup.drift + moved - noise**2 * pulls, values)
        left = cells.filter.residuals((cells.estimate - np.moveaxis(others, -1, 0))[..., None])
        slopes = (cells.filter.information * left[..., 0]) @ setup.ages.loading
        return (noise * (slopes - pulls)).ravel(), others

    first = given(np.zeros(noise.size))[0]
    mended = LinearOperator((noise.size,) * 2, lambda x: first - given(x)[0], dtype=float)
    change, failed = gmres(mended, first, rtol=0, atol=_TOLERANCE, restart=_STEPS, maxiter=_STARTS)
    if failed:
        raise FitError(
            "The joint model found no yearly estimates that agree with the deaths. Leave out any "
            "years that have only a few ages, and give any extreme prior a more moderate value."
        )
    estimates = setup.estimates + noise * change.reshape(noise.shape)
    return replace(setup, estimates=estimates), given(change)[1]
