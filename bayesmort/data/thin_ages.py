"""Ages at which too few people lived for a model to estimate a rate and its trend."""

from collections.abc import Sequence

import numpy as np

from bayesmort.data.ages import age_labels
from bayesmort.data.mortality import MortalityData

#: The years with a count that a model needs at each age.
FEWEST_COUNTS = 4
#: Person-years so few that another year may well have had nobody.
HANDFUL = 10
# From this age, an age needs this many person-years in an average year: about one death's worth.
_OLD_AGE, _FEWEST_PEOPLE = 80, 2.0


def without_thin_ages(
    data: MortalityData, counts: Sequence[np.ndarray] = (), *, odds: bool = False
) -> MortalityData:
    """The data with thin ages merged into their neighbours. Those before any other are left out.

    Args:
        counts: The `yearly_counts` that must all have enough people. By default, those of `data`.
        odds: Whether the model is of the odds of dying, which are infinite if all of a few die.
    """
    counts = [own[:, own[1].any(axis=1)] for own in counts or [yearly_counts(data)]]
    ages, count = data.ages, data.ages.size

    def enough(first: int, end: int) -> bool:
        for died, lived in (own[..., first:end].sum(axis=2) for own in counts):
            if np.count_nonzero(lived) < FEWEST_COUNTS:
                return False
            none_left = odds & (died >= 2 * lived) & (lived > 0) & (lived < HANDFUL)
            if ages[first] >= _OLD_AGE and (lived.mean() < _FEWEST_PEOPLE or none_left.any()):
                return False
        return True

    usable = np.array([enough(i, i + 1) for i in range(count)])
    if usable.all() or not usable.any():
        return data
    # From the first thin old age upward, all make one group.
    thin = np.flatnonzero(~usable & (ages >= _OLD_AGE) & (np.arange(count) > usable.argmax()))
    top = min([*thin, count - 1])
    while top > usable.argmax() and not enough(top, count):
        top -= 1
    starts = np.union1d(ages[:top][usable[:top]], ages[[top]])
    merged = merged_to(data.select(ages=(int(starts[0]), None)), starts)
    groups = sorted({*age_labels(starts, data.age_limit)} - {*age_labels(ages, data.age_limit)})
    notes = [f"Few lived at some ages, so these were made one group each: {', '.join(groups)}."]
    notes = notes * bool(groups)
    if starts[0] > ages[0]:
        notes.append(f"Ages below {starts[0]} were left out, as almost nobody lived at them.")
    return merged.replace(notes=(*data.notes, *notes))


def merged_to(data: MortalityData, starts: np.ndarray) -> MortalityData:
    """The data in groups that begin at `starts`. Among merged ages, an empty cell had nobody."""
    absorbed = ~np.isin(data.ages, starts)
    if not absorbed.any():
        return data
    exposure = data.exposure.to_numpy()
    nobody = ~(exposure > 0) & (data.deaths.sum("cause").to_numpy() == 0)
    nobody &= (absorbed | np.append(absorbed[1:], False)) & (exposure > 0).any(1, keepdims=True)
    filled = data.deaths.where(~nobody[..., None], 0), data.exposure.where(~nobody, 0)
    return data.replace(deaths=filled[0], exposure=filled[1]).regroup(ages=starts)


def yearly_counts(data: MortalityData) -> np.ndarray:
    """Deaths and exposure (2, year, age). They are 0 where missing, and in exceptional years."""
    counts = np.nan_to_num([data.deaths.sum("cause"), data.exposure])
    return counts * ~np.isin(data.years, data.exceptional_years)[:, None]
