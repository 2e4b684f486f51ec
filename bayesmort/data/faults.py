"""Faults in how deaths and people were counted, which a model must not read as mortality.

    counted deaths_t = c_t deaths_t                   c is the share that is registered
    counted exposure_t = exposure_t / Π_(s > t) r_s   r is the step that a census made in year s

An unknown c takes all that its year could say, so the year is left out. A change of coding has a
term of its own, once its year is listed. `benchmarks.revisions alarms` tests the thresholds.
"""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from bayesmort.data.mortality import MortalityData
from bayesmort.data.pandemic import PANDEMIC_YEARS, without_emergent
from bayesmort.data.unlisted import suspected_breaks
from bayesmort.data.zeros import refuse_false_zeros
from bayesmort.errors import DataError, DataWarning

#: A step in the exposures is looked for in this many last years. An earlier one moves little.
STEP_YEARS = 10
# Births, migration and deaths changed the yearly growth of no clean series by more than 0.032.
_LEAST_STEP = 0.035
# No census was wrong by this much.
_LARGEST_STEP = 0.15
# A last year is short if it lies this far below its trend, and this many standard deviations more.
_SHORTFALL, _DEVIATIONS = 0.03, 1.5
# The share of the pandemic's excess that is expected to be left a year later, net of the deficit.
_LINGERING = 0.3
# The years that give a trend and its noise, and the fewest that will do.
_NEAR, _FEWEST = 20, 8
# The scores that show a change of coding: of each cause that it moves, of one's rise and another's
# fall together, and of one cause's step alone.
_MOVED, _TOGETHER, _ALONE = 3.0, 9.0, 12.0
_LEAST_RECODED = 0.05


def allowed_for(data: Any) -> Any:
    """The data as a model takes them: with each fault that is named, or that shows, allowed for.

    Raises:
        DataError: At zeros that cannot be true, and at a recent step in the exposures, as only the
            user knows which side of it is right.
    """
    if not isinstance(data, MortalityData):
        return data
    refuse_false_zeros(data)
    data = _on_last_basis(data)
    if (year := unnamed_step(data)) is not None:
        raise DataError(
            f"The exposures of {data.label} step by {np.expm1(_steps(data)[year]):+.1%} in {year}, "
            "and the deaths do not, as when a census revises a population. That would be read as a "
            "change in mortality. To put the earlier years on the new basis, say "
            f"exposure_steps=[{year}] (--exposure-steps {year}). If the population really changed, "
            f"say exposure_steps={{{year}: 1}} (--exposure-steps {year}=1)."
        )
    if share := apparent_share(data):
        last = int(data.years[-1])
        data = _warned(
            data.replace(incomplete_years={**data.incomplete_years, last: None}),
            f"{data.label} has about {share:.0%} of the deaths that the trend gives for {last}, at "
            "all ages, as if some were not yet registered. Give the share that is registered, or 1 "
            f"if all are: incomplete_years={{{last}: 1}} (--incomplete-years {last}=1).",
        )
    return _recoded(_completed(data))


def known_at(data: Any, origin: int, shock_years: Iterable[int] = ()) -> Any:
    """Data that were `allowed_for`, up to `origin`, where they are now known to have no fault.

    They lack any cause that only began with a later shock.
    """
    later = [year for year in (*PANDEMIC_YEARS, *shock_years) if year > origin]
    data = without_emergent(data, later).select(years=(None, origin))
    if not isinstance(data, MortalityData):
        return data
    return data.replace(
        incomplete_years={data.years[-1]: 1, **data.incomplete_years},
        exposure_steps=dict.fromkeys(data.years[-STEP_YEARS:], 1) | {**data.exposure_steps},
    )


def apparent_share(data: MortalityData) -> float | None:
    """The last year's deaths over those expected, if they are too few for chance at all ages."""
    last, (deaths, expected) = data.years[-1], _counts(data)
    named = last in (*data.incomplete_years, *data.exceptional_years)
    # One cause may well fall so fast.
    if named or not (data.every_cause and deaths[-1].any()):
        return None
    # A real turn is seldom the same for the young and for the old.
    younger = expected[-1].cumsum() <= 0.4 * expected[-1].sum()
    whole, *bands = (
        _surprise(data, deaths[:, ages], expected[:, ages], data.years.size - 1)
        for ages in (younger | ~younger, younger, ~younger)
        if ages.any()
    )
    limit = _SHORTFALL + _DEVIATIONS * whole[1]
    short = whole[0] < -limit and all(gap < -0.6 * limit for gap, _ in bands)
    return float(np.exp(whole[0])) if short else None


def unnamed_step(data: MortalityData) -> int | None:
    """A recent year in which the exposures step, unless the deaths are seen to do so too."""
    steps, (deaths, expected) = _steps(data), _counts(data)
    usual = np.median([abs(size) for size in steps.values()] or [np.inf])
    for year in sorted(steps, key=lambda year: -abs(steps[year])):
        step, place = steps[year], year - data.years[0]
        if year <= data.years[-1] - STEP_YEARS or year in data.exposure_steps:
            continue
        # A small or unsteady population, such as a scheme's, is not judged.
        if abs(step) < max(_LEAST_STEP, 8 * usual) or deaths[place].sum() * step**2 < 1:
            continue
        gap, noise = _surprise(data, deaths, expected, place)
        calm = not {year - 1, year} & {*PANDEMIC_YEARS}
        telling = abs(step) > _LARGEST_STEP or (calm and abs(gap + step) > 3 * noise)
        if np.isfinite(gap) and not (telling and abs(gap) < abs(gap + step)):
            return year
    return None


def _on_last_basis(data: MortalityData) -> MortalityData:
    """With the exposures before each named step multiplied by it."""
    for year, given in data.exposure_steps.items():
        if given == 1:
            continue
        if not given and year not in _steps(data):
            raise DataError(
                f"Too few years around {year} have exposures to measure its step. Give its size, "
                f"as in exposure_steps={{{year}: 1.05}}."
            )
        factor = given or np.exp(_steps(data)[year])
        note = f"The exposures before {year} were multiplied by {factor:.3f}, its step."
        data = data.replace(
            exposure=data.exposure.where(data.exposure["year"] >= year, data.exposure * factor),
            exposure_steps={**data.exposure_steps, year: 1},
            notes=(*data.notes, note),
        )
    return data


def _completed(data: MortalityData) -> MortalityData:
    """With each incomplete year grossed up, or left out if its share is not known."""
    for year, share in data.incomplete_years.items():
        if share is None and year not in data.exceptional_years:
            note = f"{year} was left out of the fit, as its deaths are incomplete."
            years = (*data.exceptional_years, year)
            data = data.replace(exceptional_years=years, notes=(*data.notes, note))
        elif share not in (None, 1):
            note = f"The deaths of {year} were divided by {share:g}, the share registered."
            data = data.replace(
                deaths=data.deaths.where(data.deaths["year"] != year, data.deaths / share),
                incomplete_years={**data.incomplete_years, year: 1},
                notes=(*data.notes, note),
            )
    return data


def _recoded(data: MortalityData) -> MortalityData:
    """With any change of coding that the last two years show. An earlier one is not a trend."""
    if len(data.causes) < 2 or data.years.size < _FEWEST or not (data.deaths.sum("age") > 0).any():
        return data
    steps = suspected_breaks(data, _MOVED)
    steps = steps[(steps["year"] >= data.years[-2]) & (steps["step"].abs() >= _LEAST_RECODED)]
    for year, own in steps.groupby("year"):
        best = own["score"].groupby(own["step"] > 0).max()
        if best.sum() >= (_TOGETHER if best.size == 2 else _ALONE):
            causes = own["cause"].tolist()
            data = _warned(
                data.replace(
                    icd_changes={c: [*x, *[year] * (c in causes)] for c, x in data.breaks.items()}
                ),
                f"In {year} the rates of {', '.join(causes)} in {data.label} step too far for "
                "chance. The fit takes that for a change of coding, and so not for a trend.",
            )
    return data


def _warned(data: MortalityData, note: str) -> MortalityData:
    warnings.warn(note, DataWarning, stacklevel=4)
    return data.replace(notes=(*data.notes, note))


def _counts(data: MortalityData) -> tuple[np.ndarray, np.ndarray]:
    """(year, age): all deaths, and those at the last years' rates. Both are 0 if one is missing."""
    deaths, exposure = data.deaths.to_numpy().sum(axis=2), data.exposure.to_numpy()
    known = np.isfinite(deaths + exposure)
    deaths, exposure = np.where(known, deaths, 0), np.where(known, exposure, 0)
    return deaths, exposure * deaths[-_NEAR:].sum(axis=0) / (exposure[-_NEAR:].sum(axis=0) + 1e-9)


def _steps(data: MortalityData) -> dict[int, float]:
    """By year, how far the log of the exposures grew beyond its pace in the years around.

    Each age counts by its death rate, so that a large cohort does not enter all at once.
    """
    expected = _counts(data)[1]
    both = (expected[1:] > 0) & (expected[:-1] > 0)
    with np.errstate(invalid="ignore"):
        growth = np.log((expected[1:] * both).sum(axis=1) / (expected[:-1] * both).sum(axis=1))
    known, found = np.flatnonzero(np.isfinite(growth)), {}
    for t in known if known.size > 3 else ():
        nearest = known[np.argsort(abs(known - t), kind="stable")[1:4]]
        found[int(data.years[t + 1])] = float(growth[t] - np.median(growth[nearest]))
    return found


def _surprise(
    data: MortalityData, deaths: np.ndarray, expected: np.ndarray, place: int
) -> tuple[float, float]:
    """How far one year's log rate lies above the trend before it, and a year's usual change.

    The trend starts from the last ordinary year or from the last three, whichever is lower. Both
    are NaN if too few years came before.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        level = np.log(deaths.sum(axis=1) / expected.sum(axis=1))
    unusual = np.isin(data.years, [*PANDEMIC_YEARS, *data.exceptional_years])
    before = np.flatnonzero((np.isfinite(level) & ~unusual)[:place])
    changes = np.diff(level[before])[np.diff(before) == 1][-_NEAR:]
    if changes.size < _FEWEST:
        return np.nan, np.nan
    starts = level[before[-3:]] + changes.mean() * (place - before[-3:])
    excess = level[place - 1] + changes.mean() - starts.mean()
    lingering = _LINGERING * np.fmax(excess, 0) * (data.years[place - 1] in PANDEMIC_YEARS)
    return level[place] - min(starts[-1], starts.mean()) - lingering, changes.std()
