"""Years of birth. A cohort is a calendar year less a single age, so an age group holds several."""

import numpy as np

from bayesmort.data.ages import age_widths
from bayesmort.data.mortality import MortalityData


def single_ages(data: MortalityData) -> np.ndarray:
    """(group, single age from the first): each one's share of its group.

    The deaths of an open group are spread over two thirds of the way to age 100, so that their
    mean age is near the real one.
    """
    widths = age_widths(data.ages, data.age_limit)
    widths[np.isinf(widths)] = max(2, np.ceil((100 - data.ages[-1]) * 2 / 3))
    return np.repeat(np.diag(1 / widths), widths.astype(int), axis=1)


def middle_ages(data: MortalityData) -> np.ndarray:
    """The mean of each group's single ages."""
    shares = single_ages(data)
    return data.ages[0] + shares @ np.arange(shares.shape[1])


def mean_births(data: MortalityData, years: np.ndarray) -> np.ndarray:
    """(year, age): the mean cohort of each cell."""
    return np.subtract.outer(years, middle_ages(data))


def cohorts_of(data: MortalityData) -> np.ndarray:
    """Every cohort that the data's cells hold."""
    last = data.years[-1] - data.ages[0]
    return np.arange(last + 2 - data.years.size - single_ages(data).shape[1], last + 1)


def cohort_shares(data: MortalityData, years: np.ndarray, count: int) -> np.ndarray:
    """(year, age, cohort): the share in each cell of the `count` cohorts from the data's first."""
    shares = single_ages(data)
    places = (years - data.years[0])[:, None] + np.arange(shares.shape[1])[::-1]
    found = np.zeros((years.size, len(shares), count))
    found[np.arange(years.size)[:, None], shares.argmax(axis=0), places] = shares.max(axis=0)
    return found


def unclipped(data: MortalityData, clip: int) -> np.ndarray:
    """(year, age): the cells that are not of the `clip` first or last cohorts."""
    births = mean_births(data, data.years)
    return (births >= births.min() + clip) & (births <= births.max() - clip)
