"""The stresses that a valuation is set beside."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

from bayesmort.actuarial.expectation import Flat
from bayesmort.actuarial.interest import yearly_rate
from bayesmort.errors import SpecificationError
from bayesmort.forecasting.forecast import Forecast
from bayesmort.forecasting.shocks import ShockOptions, describe_shock

#: Solvency II's catastrophe stress: 0.15 percentage points on each probability of death next year.
CATASTROPHE = "catastrophe, +0.15 points for a year"
#: The keys of a shock that move a curve, and are no cause.
SHIFTS = ("interest", "inflation")


class Stress(NamedTuple):
    """What happens at once: to every probability of death, to the causes, and to the curves."""

    flat: Flat | None = None
    shock: Callable[[Forecast], Forecast] | None = None
    shifts: Mapping[str, float] = {}


def named_stresses(
    shocks: Sequence[Mapping[str, float]], options: ShockOptions
) -> dict[str, Stress]:
    """Solvency II's longevity and mortality stresses, the user's `shocks`, and the catastrophe."""
    named = {"mortality down 20%": Stress(Flat(0.8)), "mortality up 15%": Stress(Flat(1.15))}
    listed: Any = [shocks] if isinstance(shocks, Mapping) else shocks
    for given in listed:
        if not isinstance(given, Mapping) or not all(isinstance(x, Real) for x in given.values()):
            raise SpecificationError(f"A shock maps causes to factors, not {given!r}.")
        shifts = {name: yearly_rate(name, given[name]) for name in SHIFTS if name in given}
        factors = {cause: factor for cause, factor in given.items() if cause not in shifts}
        words, shock = [f"{name} {100 * x:+g}%" for name, x in shifts.items()], None
        if factors or not shifts:
            words.insert(0, describe_shock(factors, options))
            shock = partial(Forecast.shock, factors=factors, **options)
        named[" and ".join(words)] = Stress(None, shock, shifts)
    return named | {CATASTROPHE: Stress(Flat(first_year=0.0015))}
