"""The names of causes of death that bayesmort gives by default, and whether some are missing."""

import re
from collections.abc import Collection

import numpy as np
import xarray as xr

#: The papers' five main causes, and the remainder.
STANDARD_CAUSES = ("infectious", "cancer", "circulatory", "respiratory", "external", "other")

#: The cause that takes whatever the named ones leave.
REMAINDER = "other"

#: The label of the only cause in all-cause data.
ALL_CAUSES = "all"

_REMAINDER = re.compile(
    r"(all |the |alle )?(others?|rest|remainder|remaining|residual|autres?|sonstige|übrige|andere"
    r"|otr[ao]s|resto|altr[ie]|overige)( (of |de )?(caus(es?|as)|deaths|diseases|todesursachen))?"
    r"( of death)?( \(.*\))?"
)


def leave_none_out(causes: Collection[str]) -> bool:
    """Whether their names say so: all causes, a remainder, or a cause beside its complement."""
    names = {re.sub(r"[\s_-]+", " ", cause.casefold()) for cause in causes}
    paired = any(f"{word} {name}" in names for name in names for word in ("non", "not"))
    return names == {ALL_CAUSES} or paired or any(map(_REMAINDER.fullmatch, names))


def seem_whole(deaths: xr.DataArray, exposure: xr.DataArray) -> bool:
    """Whether counts (year, age, cause) show themselves to be of all deaths."""
    causes = set(deaths["cause"].to_numpy().tolist())
    if causes == {ALL_CAUSES} or causes >= set(STANDARD_CAUSES):
        return True
    return leave_none_out(causes) and high_enough(deaths, exposure)


def high_enough(deaths: xr.DataArray, exposure: xr.DataArray) -> bool:
    """Whether the old of the last year die at half of the lowest rate of any country, or more."""
    ages, counts, people = deaths["age"].to_numpy(), deaths.to_numpy(), exposure.to_numpy()
    first = int(max(ages[ages <= 85], default=ages[0]))
    counts, people = counts[:, ages >= first].sum(axis=2), people[:, ages >= first]
    known = np.isfinite(counts + people)
    known[: max(np.flatnonzero(known.any(axis=1)), default=0)] = False
    floor = 0.015 * np.exp(0.1 * (min(first, 87) - 77))
    return bool(counts[known].sum() >= floor * people[known].sum())
