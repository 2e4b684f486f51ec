"""What if a cause of death were eliminated, reduced or increased?"""

import math
from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Literal, TypedDict, get_args

import numpy as np
import xarray as xr

from bayesmort._checks import one_of, whole_number
from bayesmort.data import grid
from bayesmort.data.causes import ALL_CAUSES
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.lifetables.open_group import (
    OpenFactor,
    has_single_ages,
    open_group_change,
    table_rates,
)
from bayesmort.lifetables.ungroup import Closing, Ungrouping

Method = Literal["odds", "hazard"]


class ShockOptions(TypedDict, total=False):
    """How, where and when a shock acts.

    Attributes:
        method: "odds", the default, multiplies a cause's yearly odds against survival (Alai,
            Gaille and Sherris), so some of those saved die of other causes within the year.
            "hazard" multiplies its force of mortality and leaves the others alone (Chiang).
        ages: Inclusive bounds, where None is no bound. A group is shocked if its first age is
            in bounds; ungroup first to shock part of a group.
        start: The first year that is shocked. By default, the first year of the rates.
        phase_in: The years over which the factors move in equal steps from 1 to their values.
        closing: The law of the single ages in an open group, on which the shock acts. "constant"
            shocks that group's rate as if it were a closed one's, as Alai, Gaille and Sherris do.
    """

    method: Method
    ages: grid.Bounds | None
    start: int | None
    phase_in: int
    closing: Closing


def shocked_rates(
    rates: xr.DataArray,
    factors: Mapping[str, float],
    groups: Ungrouping,
    factor: OpenFactor,
    *,
    method: Method = "odds",
    ages: grid.Bounds | None = None,
    start: int | None = None,
    phase_in: int = 1,
) -> xr.DataArray:
    """Rates (draw, year, age, cause) after a shock. `factor` is that of their open group."""
    one_of("method", method, get_args(Method))
    years, values = rates["year"].to_numpy(), rates.to_numpy()
    start = years[0] if start is None else whole_number("start", start)
    if start > years[-1]:
        raise SpecificationError(f"The shock starts in {start}, after the last year, {years[-1]}.")
    by_cause = _factors(factors, rates["cause"].to_numpy().tolist())
    if not values[0][..., by_cause > 0].any():
        raise SpecificationError(
            "This shock eliminates every cause, so nobody would die. Leave at least one above 0."
        )
    reach = np.zeros((years.size, rates.sizes["age"], 1))
    phase = np.clip((years - start + 1) / whole_number("phase_in", phase_in, 1), 0, 1)
    reach[:, grid.within("ages", rates["age"].to_numpy(), ages)] = phase[:, None, None]
    shocked = values * (1 + reach * (by_cause - 1))
    before, after = values.sum(axis=-1), shocked.sum(axis=-1)
    ratio = np.divide(after, before, out=np.ones_like(before), where=before > 0)

    def competition(forces: np.ndarray, ratio: np.ndarray) -> np.ndarray:
        return _competition(forces, forces * ratio) if method == "odds" else np.ones_like(forces)

    def changed(forces: np.ndarray, ratio: np.ndarray) -> np.ndarray:
        return forces * ratio * competition(forces, ratio)

    scale = competition(before, ratio)
    if has_single_ages(groups):
        totals = table_rates(rates.sum("cause"), factor, groups).to_numpy()
        for t in np.flatnonzero(reach[:, -1, 0]):
            own = ratio[:, t, -1]
            change = open_group_change(totals[:, t].T, groups, partial(changed, ratio=own))
            np.divide(change, own, out=scale[:, t, -1], where=(own > 0) & (own != 1))
    shocked *= scale[..., None]
    return rates.copy(data=shocked)


def describe_shock(factors: Mapping[str, float], options: ShockOptions) -> str:
    """A shock in a few words, such as `cancer ×0.5 by odds, ages 65-, from 2030`."""
    parts = [", ".join(f"{cause} ×{factor:g}" for cause, factor in factors.items())]
    parts[0] += f" by {options.get('method', 'odds')}"
    if ages := options.get("ages"):
        parts.append("ages " + "-".join("" if age is None else str(age) for age in ages))
    if start := options.get("start"):
        parts.append(f"from {start}")
    if options.get("phase_in", 1) > 1:
        parts.append(f"phased in over {options['phase_in']} years")
    return ", ".join(parts)


def _factors(factors: Mapping[str, float], causes: list[str]) -> np.ndarray:
    if not isinstance(factors, Mapping) or not factors:
        raise SpecificationError(
            f"A shock maps causes to factors, such as {{{causes[0]!r}: 0.5}}, not {factors!r}."
        )
    for cause, factor in factors.items():
        if cause not in (*causes, ALL_CAUSES):
            raise SpecificationError(unknown_name("cause", cause, causes))
        if isinstance(factor, bool) or not isinstance(factor, Real) or not 0 <= factor < math.inf:
            raise SpecificationError(
                f"The shock to {cause!r} is {factor!r}, but a factor must be finite and not "
                "negative: 0 eliminates a cause, 0.8 lowers it by 20% and 1.2 raises it by 20%."
            )
    return np.array([factors.get(c, factors.get(ALL_CAUSES, 1)) for c in causes], dtype=float)


def _competition(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """What turns total rates shocked by hazard, `after`, into those shocked by odds.

    At a constant force m the odds of dying within a year are exp(m) - 1, and the causes share
    them as they share m. So the shock multiplies those odds by `after / before`.
    """
    changed = (after != before) & (after > 0)
    old, new = before[changed], after[changed]
    ratio = np.ones_like(before)
    ratio[changed] = np.logaddexp(0, old + np.log(-np.expm1(-old) * new / old)) / new
    return ratio
