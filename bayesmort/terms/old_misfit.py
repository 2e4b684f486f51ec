"""Fits of format versions 1 and 2, whose misfit was filtered after the posterior, in today's terms.

Such a fit holds each age's level and slope in the last year, their variances, and the scales of
their noise. Those become draws of the departure's last state, and a law for it that gives about the
same mean and variance over the next fifty years. A rotation becomes the long-term term.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import optimize, special

from bayesmort._random import stream
from bayesmort.dynamics.stability import is_stable
from bayesmort.engine.state_space import root_of
from bayesmort.posterior.draws import by_chain, some_draws
from bayesmort.terms.departure import Beside, Departure
from bayesmort.terms.departure_prior import Knots
from bayesmort.terms.long_term import CHANGE
from bayesmort.terms.predictor import variables_of

_YEARS = np.arange(1, 51)


def migrate_misfit(fit: Any, state: xr.Dataset) -> Any:
    """A fit of one population, with its saved misfit `state` turned into a departure."""
    bound, rng, added = fit._bound, stream(fit.seed, 5), xr.Dataset()
    draws = some_draws(fit.posterior, np.arange(fit._draw_count))
    if "eve" in state:  # The excess held what each age had missed already.
        added["shock_excess"] = draws["shock_excess"] - state["eve"].data
        state = state.drop_vars("eve")
    # A draw that lay above the mean fit had a lower misfit.
    fitted = bound.log_rates(bound.witness(draws)[:, -1])
    shifts = -state["gain"].data * (fitted - state["fitted"].data)
    change = np.zeros(shifts.shape)
    if "long_term" in state:
        spread = state["long_term_spread"].data * _balanced(rng, len(shifts))[:, None, None]
        change += state["long_term"].data + spread
        own = variables_of(draws)["beta"][1] * draws["base_drift"].data[:, None]
        added[CHANGE] = ("sample", "age", "cause"), own + change
    fresh = Departure.of(bound, Beside("rank" in draws))
    fit = _with_departure(fit, fresh, Knots.of(bound.data), state, shifts, change, added)
    if len(bound.data.causes) > 1 and not fit.model.covariates:
        # The causes had shared out a total by the variances of their own forecasts. Today's
        # shares take the root of what the table holds.
        some = some_draws(fit.posterior, rng.choice(np.flatnonzero(is_stable(fit.posterior)), 500))
        ahead = fit._bound.future(some, 30, rng, False)["all"][:, -1]
        fit.departure["variance_ahead"].data = (
            ahead[..., np.isin(fit.data.causes, bound.data.causes)].var(axis=0).T ** 2
        )
    return fit


def migrate_joint_misfit(fit: Any, state: xr.Dataset) -> Any:
    """A joint fit, with the saved misfit `state` of its totals turned into a departure."""
    state = state.isel(cause=0).transpose("age", "population")
    zeros, knots = np.zeros((fit._draw_count, *state["level"].shape)), Knots.of(fit.data.like)
    return _with_departure(fit, fit._setup.departure, knots, state, zeros, zeros, xr.Dataset())


def _with_departure(
    fit: Any,
    fresh: Departure,
    knots: Knots,
    state: xr.Dataset,
    shifts: np.ndarray,
    change: np.ndarray,
    added: xr.Dataset,
) -> Any:
    """`fit` with `state` as its departure. `shifts` and `change` are (sample, age, series)."""
    old, kept = (
        {str(k): x.broadcast_like(state["level"]).data for k, x in state.items()},
        float(state.attrs["damping"]),
    )
    (ages, series), count = old["level"].shape, knots.places.size
    # Each knot takes the mean of the ages about it.
    near = (knots.basis / knots.basis.sum(axis=0)).T
    transition = knots.transition(np.full(series, kept), 0.0)
    sizes = (
        np.sqrt(near @ _variances(old, state.attrs).reshape(ages, -1)).reshape(count, series, -1).T
    )
    alike = knots.alike(1.0, float(state.attrs["correlation_span"]), 0.0)
    first, drift, steps, slopes = (x[:, :, None] * x[:, None] * alike for x in sizes)
    system = knots.system(transition, steps, slopes, np.zeros((series, ages)))
    table = fresh.table.copy()
    table["transition"].data, table["noise"].data = system.transition, system.noise
    table["reading"].data = table["reading"].data * (np.arange(count + 1) < count)
    table["odd_age"].data = 0 * table["odd_age"].data
    table["overdispersion"].data = np.sqrt(old["passing_noise"].mean(axis=0))

    # The level and slope whose path is nearest to the mean. The change had set in slowly.
    carried = (1 - kept**_YEARS) / (1 - kept)
    slope = np.tensordot(carried / (carried @ carried), _mean(old, kept) - old["level"], 1)
    at_knots, rng = np.linalg.pinv(knots.basis), stream(fit.seed, 6)
    noise = [(root_of(x) @ _balanced(rng, series, count, len(shifts))).T for x in (first, drift)]
    last = [
        at_knots @ (old["level"] + shifts) + noise[0],
        np.zeros((len(shifts), 1, series)),
        at_knots @ (slope - kept * change) + noise[1],
    ]
    added["last_departure"] = ("sample", "departure_state", table["start"].dims[0]), np.hstack(last)
    added = by_chain(
        added.assign_coords(departure_state=table["departure_state"]), fit.posterior.sizes["chain"]
    )
    return replace(fit, posterior=fit.posterior.assign(added), departure=table)


def _mean(old: dict[str, np.ndarray], kept: float) -> np.ndarray:
    """The old misfit's mean future (year, age, series), whose trend aged as it faded."""
    level, slope, path = old["level"], old["slope"], []
    for fading in kept ** (_YEARS - 1):
        pace = slope + fading * old["trend"]
        level = level + slope
        slope = kept * (slope + old["turnover"] * (np.roll(pace, 1, axis=0) - pace))
        path.append(level)
    return np.array(path)


def _variances(old: dict[str, np.ndarray], attrs: Any) -> np.ndarray:
    """Today's variances (age, series, 4) of the first level and slope, and of their yearly noise.

    There a level keeps all that it gains, where it had kept the share `memory` a year.
    """
    lags = np.subtract.outer(_YEARS, _YEARS)
    damped = np.tril(attrs["damping"] ** abs(lags))

    def shapes(memory: float) -> np.ndarray:
        kept = np.tril(memory ** abs(lags))
        carried, later = kept @ damped[:, 0], kept @ np.eye(_YEARS.size, k=-1) @ damped
        return np.array([carried**0, carried**2, (kept**2).sum(1), (later**2).sum(1), 2 * carried])

    names = ("level_variance", "slope_variance", "level_noise", "slope_noise", "covariance")
    wanted = np.dstack([old[name] for name in names]) @ shapes(attrs["memory"])
    today = shapes(1.0)[:4].T
    found = [optimize.nnls(today / x[:, None], x**0)[0] for x in wanted.reshape(-1, _YEARS.size)]
    return np.reshape(found, (*wanted.shape[:2], 4))


def _balanced(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Standard normal draws, which are evenly spaced quantiles along the last axis."""
    quantiles = special.ndtri((np.arange(shape[-1]) + 0.5) / shape[-1])
    return rng.permuted(np.broadcast_to(quantiles, shape), axis=-1)
