"""The departure from an age structure: what it misses in one year, it still misses in the next.

    d_tx    = level_tx + winter_t · pattern_x
    level_t = λ level_(t-1) + slope_(t-1) + step
    slope_t = ρ · (slope_(t-1), moved up the ages with its cohorts) + noise

The level returns slowly to where it is in the last year. Steps and noise are correlated over
ages. The winter is a good or bad year, which passes. `departure_prior.py` has the sizes.

Given them the term is Gaussian, so a fit integrates it out, with each count taken as a normal
estimate. Its last state is then drawn, and its past whenever that is asked for. Where that would
misjudge a rate, `models/exactness.py` has the term sampled with the counts' own likelihood.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from bayesmort.data.mortality import MortalityData
from bayesmort.dynamics.panel import departure_priors, is_total, panel_priors
from bayesmort.engine.first_estimate import first_estimate
from bayesmort.engine.integrated import Integrated
from bayesmort.engine.misjudged import Fitted
from bayesmort.engine.state_space import Filter, StateSpace
from bayesmort.fitting.likelihoods import LOG_DISPERSION_SCALE, Observations
from bayesmort.inference.priors import Prior
from bayesmort.terms.departure_prior import OF_TOTAL, OWN_SIZES, Estimate, Knots, Normal, Reference
from bayesmort.terms.long_term import fall_by_age

if TYPE_CHECKING:
    from bayesmort.engine.exact import Exact

DEPARTURE_PRIORS = {
    "departure_scale": Prior(1.0, role="guess"),
    "departure_spread": Prior(None, "non-negative", "guess"),
}
#: How far the log of a size may lie from the panel's: for all causes together, and for one.
SPREAD_OF_TOTAL, SPREAD_OF_CAUSE = 0.3, 1.0
# The scales of a cause's constant drift about its first estimate, and of a second factor's yearly
# step. They only have to be wide.
_FREE_DRIFT, _FREE_STEP = 0.05, 0.1
# The scale of what a structure without a level for each age misses in the last year, before that
# is estimated; and of what one with such levels does, which is nearly nothing.
_RIGID, _FREE = 0.14, 0.002
# The years of age over which half of that is alike.
_MISSED_SPAN = 20.0
# The same for levels that are shrunk to those of other populations, besides their own doubt.
_SHARED_MISS = 0.05
# The share of a cell's precision that is kept, where a few draws seem to take it all.
_LEAST_LEFT = 0.05
# The dispersion is averaged over so many of its prior's standard deviations, at so many points.
_GRID_REACH, _GRID_POINTS = 4.0, 129
_SQUARE, _CELLS = ("departure_state", "other_state"), ("year", "age")
_DIMS = {
    **dict.fromkeys(("transition", "start", "noise", "jump"), _SQUARE),
    "jumps": ("year",),
    "reading": ("age", "read_state"),
    "end": ("held_state", "other_held_state"),
}


class Beside(NamedTuple):
    """The age structure that a departure stands beside.

    Attributes:
        factors, levels: Whether it has yearly factors, and a free level and ICD step for each age.
        cohorts: What its cohort term adds (cause, year, age), if it has one. A slope then stays
            with its age, and leaves the cohorts to that.
        missed: (cause,), the scale of what it misses in the last year, if it has no such levels.
        second: (age,), the loading of a second factor. Changes along it say nothing of the sizes.
    """

    factors: bool
    levels: bool = False
    cohorts: Any = None
    missed: Any = _RIGID
    second: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Departure:
    """The departure, bound to data. The last axis of its methods' arrays is the series.

    Attributes:
        table: By series (a cause, or a population): the arrays of its `StateSpace`, the counts as
            normal, and the sizes that gave those. A fit saves it.
    """

    table: xr.Dataset

    @classmethod
    def of(cls, bound: Any, beside: Beside, sized: "Departure | None" = None) -> "Departure":
        """A model's departure, sized to its data, or with the sizes of another that is `sized`."""
        like, prior = bound.reference, bound.prior
        knots, time = Knots.of(like), like.years - like.years.mean()
        if is_total(like):
            pattern = loading = fall_by_age(like)[None]
            drift = np.array([prior("long_term_drift")])
        else:
            first = first_estimate(replace(bound, reference=bound.data).ordinary, bound.data)
            loading, drift = first.loading, time @ first.path / (time @ time)
            pattern = np.ones_like(loading)  # A cause's own loading may have a mean near zero.
        centring = knots.centring(bound.ordinary.deaths.sum(axis=0).T, pattern)
        second = 0.0 if beside.second is None else _FREE_STEP * knots.at_knots(beside.second)
        reference = Reference(
            knots,
            (drift[:, None] * loading)[:, None] * time[:, None]
            + (0 if beside.cohorts is None else beside.cohorts),
            loading,
            centring if beside.factors else 0 * centring + np.eye(knots.places.size),
            np.array([np.isin(like.years, years) for years in like.breaks.values()]),
            np.isin(like.years, bound.shock_years),
            np.outer(second, second),
        )
        medians, spreads = size_priors(like, len(loading), prior, beside.levels)
        free = {"dispersion": LOG_DISPERSION_SCALE}
        if bound.observations.likelihood != "negative-binomial":
            medians["dispersion"], free = np.full(len(loading), np.inf), {}
        medians["travel"] *= beside.cohorts is None
        if sized is not None:
            medians |= {name: sized.table[name].data for name in spreads}
            # The rough factor is no part of the prior, and has to follow these data's own.
            spreads = {"common_step": SPREAD_OF_CAUSE}
        found = reference.estimate(bound.observations, medians, spreads | free)
        system = knots.sized(found.sizes, reference.centring)
        scale = np.ones((len(loading), 1, 1)) * np.reshape(
            _FREE if beside.levels else beside.missed, (-1, 1, 1)
        )
        missed = scale**2 / 2 * knots.alike(1.0, _MISSED_SPAN, 1.0)
        missed = missed if sized is None else sized.system.end
        jump = knots.on_levels(missed, system.start)
        system = replace(knots.settled(system, missed), jump=jump, jumps=1.0 * reference.recoded)
        return cls.of_system(system, found, knots, like, cause=like.causes)

    @classmethod
    def of_populations(cls, setup: Any, observations: Observations) -> "Departure":
        """The joint model's departure, which holds only what its age components cannot.

        Each population's sizes are estimated as they would be for it alone.
        """
        data, ages, like = setup.data, setup.ages, next(setup.data.totals())
        knots, loading = Knots.of(like), np.tile(fall_by_age(like), (len(data), 1))
        time = setup.priors["long_term_drift"] * (data.years - data.years.mean())
        centring = knots.centring(np.tile(ages.weight, (len(data), 1)), loading)
        never = np.zeros((len(data), data.years.size))
        trend = loading[:, None] * time[:, None] + setup.born
        reference = Reference(knots, trend, loading, centring, never, setup.shocked)
        medians, spreads = size_priors(like, len(data), setup.priors.get)
        medians["travel"] *= not setup.model.cohort
        found = reference.estimate(
            observations, medians, spreads | {"dispersion": LOG_DISPERSION_SCALE}
        )
        system, unit = knots.sized(found.sizes, centring), np.eye(knots.places.size)
        doubt = np.array([np.interp(knots.places, like.ages, x) for x in ages.level_variance])
        system = knots.settled(system, (doubt + _SHARED_MISS**2)[..., None] * unit)
        system = replace(system, jumps=never, reading=ages.apart(system.reading.mT).mT)
        return cls.of_system(system, found, knots, like, population=list(data))

    @classmethod
    def of_system(
        cls, system: StateSpace, found: Estimate, knots: Knots, data: MortalityData, **series: Any
    ) -> "Departure":
        """The departure of this `system` and estimate. `series` names and labels the series."""
        (dim,), sizes = series, found.sizes
        cells = {
            "estimate": found.normal.estimate,
            "information": found.normal.information(sizes["dispersion"]),
            "left_out_error": found.left_out.estimate,
            "left_out_precision": found.left_out.precision,
        }
        variables: dict[str, Any] = {k: ((dim, *x), getattr(system, k)) for k, x in _DIMS.items()}
        variables |= {name: ((dim, *_CELLS), values) for name, values in cells.items()}
        variables |= {name: (dim, sizes[name]) for name in (*OWN_SIZES, "dispersion")}
        variables["basis"] = ("age", "held_state"), knots.basis
        variables["odd_age"] = (dim, "age"), found.noise
        variables["variance_ahead"] = (dim, "age"), found.variance
        variables["overdispersion"] = dim, sizes["dispersion"] ** -0.5
        levels, slopes = ([f"{x} at {age:g}" for age in knots.places] for x in ("level", "slope"))
        labels = {"age": data.ages, "departure_state": [*levels, "winter", *slopes]}
        # Contiguous, as a file gives them back, so that a saved fit rounds its sums the same way.
        variables = {k: (dims, np.ascontiguousarray(x)) for k, (dims, x) in variables.items()}
        return cls(xr.Dataset(variables, series | labels))

    @cached_property
    def system(self) -> StateSpace:
        return StateSpace(*(self.table[field.name].to_numpy() for field in fields(StateSpace)))

    @cached_property
    def integrated(self) -> Integrated:
        """The likelihood without the states."""
        names = ("information", "estimate", "left_out_error", "left_out_precision")
        information, *cells = (self.table[name].to_numpy() for name in names)
        return Integrated(Filter(self.system, information), *cells)

    def of_series(self, place: int) -> "Departure":
        """The departure of one cause or population."""
        return Departure(self.table.isel({self.table["start"].dims[0]: [place]}))

    def observed(self, observations: Observations) -> Observations:
        """`observations` with the further overdispersion of any odd ages."""
        return replace(observations, noise=self.table["odd_age"].data.T)

    def exact(self, observations: Observations) -> "Exact":
        """The states for a sampler that takes the counts' own likelihood."""
        from bayesmort.engine.exact import Exact

        return Exact(self.observed(observations), self.integrated)

    def missed(self, others: np.ndarray) -> np.ndarray:
        """The scale of each series' last levels, about one draw of the `others` terms."""
        found, count = self.integrated.filter, self.system.end.shape[1]
        levels = found.filtered(self._pulls(others))[:, -1, :count, 0]
        doubt = found.covariances[:, -1].diagonal(0, 1, 2)[:, :count]
        squares = np.average(levels**2, axis=1, weights=(doubt + _RIGID**2) ** -2)
        return np.sqrt(np.maximum(squares, _FREE**2))

    def left_out_of(self, others: np.ndarray, doubts: np.ndarray) -> "Departure":
        """The same departure, with each cell predicted from the rest by the model itself.

        The rough factor's loading follows some of the noise, so its errors understate that. These
        are from the `others` terms (year, age, series) at their mode, and allow for their `doubts`
        (sample, year, age, series): draws of how far they may be from it.
        """
        found, cells = self.integrated.filter, self.integrated.estimate - np.moveaxis(others, -1, 0)
        columns = np.concatenate([cells[..., None], doubts.swapaxes(0, -1)], axis=-1)
        pulls = found.information[..., None] * found.residuals(columns)
        # A cell's precision given the rest, less what it has to spend on the other terms.
        alone = found.information * found.unexplained * (self.integrated.precisions > 0)
        precision = np.maximum(alone - (pulls[..., 1:] ** 2).mean(axis=-1), _LEAST_LEFT * alone)
        errors = np.divide(pulls[..., 0], precision, out=0 * precision, where=precision > 0)
        size = self.table["dispersion"].data[:, None, None]
        left_out = Normal(errors, precision).widened(-1 / size)
        new = self._with_cells(
            left_out_error=left_out.estimate, left_out_precision=left_out.precision
        )
        # The filter is the same, and has done its work already.
        vars(new)["integrated"] = replace(new.integrated, filter=found)
        return new

    def likely_dispersion(self, median: float) -> np.ndarray:
        """The geometric mean (series,) of φ's posterior, if its prior has this `median`."""
        normals = np.linspace(-_GRID_REACH, _GRID_REACH, _GRID_POINTS)[:, None]
        logs = np.log(median) + LOG_DISPERSION_SCALE * normals
        weights = special.softmax(self.integrated.of_dispersion(np.exp(logs)) - normals**2 / 2, 0)
        return np.exp((weights * logs).sum(axis=0))

    def refitted(
        self, observations: Observations, others: np.ndarray, size: Any, steps: int = 3
    ) -> "Departure":
        """The same departure, with the counts taken as normal about a posterior.

        It takes so many Newton `steps`. The other arguments are those of `Fitted`.
        """
        new, observations = self, self.observed(observations)
        for _ in range(steps):
            mean, slope, information = Fitted(observations, new.integrated, others, size).expected
            step = np.divide(slope, information, out=0 * slope, where=information > 0)
            new = new._with_cells(estimate=mean + step, information=information)
        return new

    def add_to_graph(self) -> Any:
        """Add `departure` (year, state, series) to the open PyMC model, and give its effect."""
        import pymc as pm

        from bayesmort.inference.variables import custom_variable, dims_for

        system, series = self.system, str(self.table["start"].dims[0])
        years, held = system.jumps.shape[1], system.end.shape[1]
        precisions = np.stack([np.linalg.inv(system.added(t)) for t in range(years)], axis=1)

        def logp(value: Any, _: Any) -> Any:
            states = value.transpose(2, 0, 1)
            new = (states - np.eye(years, k=-1) @ states @ system.transition.mT)[..., None]
            last = states[:, -1, :held, None]
            pinned = (last * (np.linalg.inv(system.end) @ last)).sum()
            return -((new * (precisions @ new)).sum() + pinned) / 2

        dims = dims_for({"departure_state": self.table["departure_state"].to_numpy()})
        states = custom_variable(
            "departure",
            np.zeros((years, *system.start.shape[1::-1])),
            {},
            logp=logp,
            random=lambda _, rng: np.moveaxis(system.simulated(rng), 0, -1),
            dims=("year", *dims, series),
        )
        pm.Deterministic("last_departure", states[-1], dims=(*dims, series))
        return self.effect(states)

    def effect(self, states: Any) -> Any:
        """The departure d (..., year, age, series) from its states (..., year, state, series)."""
        reading = self.system.reading
        return (reading @ states[..., : reading.shape[2], :].swapaxes(-1, -3)).swapaxes(-1, -3)

    def lasting(self, last: np.ndarray) -> np.ndarray:
        """The departure d (sample, 1, age, series) in the last year, without its winter."""
        is_level = np.arange(last.shape[1]) < self.system.reading.shape[2] - 1
        return self.effect((last * is_level[:, None])[:, None])

    def last(
        self, others: np.ndarray, rng: np.random.Generator, normals: np.ndarray | None = None
    ) -> np.ndarray:
        """The last states (sample, state, series), given the sum of the `others` terms.

        They are drawn, unless a sampler gives the `normals` that they are made of, in their shape.
        """
        found = self.integrated
        cells = np.subtract(found.estimate[:, None], np.moveaxis(others, -1, 0), order="C")
        shape = *self.system.start.shape[:2], len(others)
        normals = rng.standard_normal(shape) if normals is None else normals.T
        return np.moveaxis(found.filter.last(cells, normals), 0, -1)

    def past(self, others: np.ndarray, last: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The states (sample, year, state, series), given the `last` ones too."""
        return self.integrated.filter.before(self._pulls(others), last.T, rng).swapaxes(0, -1)

    def future(self, last: np.ndarray, horizon: int, rng: np.random.Generator) -> np.ndarray:
        """Draw the future d (sample, year, age, series), with the noise of overdispersion."""
        cells = self.system.read(self.system.onward(last.T, horizon, rng)).swapaxes(0, -1)
        return cells + self.table["overdispersion"].data * rng.standard_normal(cells.shape, "f")

    def ageing(self, slope: np.ndarray, horizon: int) -> np.ndarray:
        """What is added (sample, year, age, 1) if another term's `slope` (sample, age) ages too.

        A spell of faster improvement belongs to the people who have it, whichever term holds it.
        """
        basis, count = self.table["basis"].data, self.system.end.shape[1]
        moving = self.system.transition[0, count + 1 :, count + 1 :]
        years = np.arange(horizon)
        aged = np.array([np.linalg.matrix_power(moving, year) for year in years])
        moved = (aged - moving[0, 0] ** years[:, None, None] * np.eye(count)).cumsum(axis=0)
        return np.tensordot(slope, basis @ moved @ np.linalg.pinv(basis), (1, 2))[..., None]

    def _with_cells(self, **cells: np.ndarray) -> "Departure":
        dims = self.table["estimate"].dims
        return Departure(self.table.assign({k: (dims, x.copy("C")) for k, x in cells.items()}))

    def _pulls(self, others: np.ndarray) -> np.ndarray:
        found = self.integrated
        return found.filter.pulls(found.estimate[..., None] - others.swapaxes(0, -1))


def table_of(parts: Iterable[Departure | None]) -> xr.Dataset | None:
    """One table for causes that were fitted apart, if they have the term."""
    tables = [part.table for part in parts if part]
    return xr.concat(tables, "cause", data_vars="minimal") if tables else None


def size_priors(
    data: Any, series: int, prior: Any, levels: bool = False
) -> tuple[dict[str, Any], dict[str, float]]:
    """The medians of the sizes, from the panel, and the spreads of those that are estimated.

    Those of single causes were estimated beside free `levels`, and do not suit a rigid curve.
    """
    medians = departure_priors(data) if levels else panel_priors("departure", data.years[-1])
    medians |= {"dispersion": prior("dispersion"), "travel": 1.0}
    for name in ("step", "own_step", "slope", "winter"):
        medians[name] *= prior("departure_scale")
    if not is_total(data):
        medians["long_term_spread"] = _FREE_DRIFT
    if (spread := prior("departure_spread")) is None:
        spread = SPREAD_OF_TOTAL if is_total(data) else SPREAD_OF_CAUSE
    arrays = {name: np.full(series, float(value)) for name, value in medians.items()}
    own = OF_TOTAL if is_total(data) else OWN_SIZES
    return arrays, dict.fromkeys(own if spread else (), spread)
