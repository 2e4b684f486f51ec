"""The heat map of improvements in mortality, by age and year."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from scipy.ndimage import gaussian_filter1d

from bayesmort.data.mortality import MortalityData
from bayesmort.data.pandemic import shock_years
from bayesmort.errors import DataError
from bayesmort.forecasting.forecast import Forecast
from bayesmort.report.plots import style

#: The edges of the colours, in percent a year.
_LEVELS = (-2, -1, -0.25, 0.25, 0.75, 1.25, 1.75, 2.5, 3.5)
# The standard deviations, in years of age and of time, over which the past is smoothed.
_OVER_AGES, _OVER_YEARS = 4.0, 3.0


def improvements(forecast: Forecast, *, ax: Axes | None = None) -> Axes:
    """The yearly fall in the death rate of all causes, in the data and then in the forecast.

    The past is smoothed, the future is the mean over draws, and neither has passing shocks.
    """
    if forecast.ages.size < 2 or forecast.years.size < 3:
        raise DataError("A heat map needs two age groups and three years of forecast, or more.")
    ages = style.mid_ages(forecast.ages, forecast.age_limit)
    # A little smoothing hides the chance in the mean of a limited number of draws.
    future = gaussian_filter1d(central_improvements(forecast), 1.5, axis=0)
    parts = [(forecast.years[1:], future)]
    data = forecast.history
    if data is not None and (data.causes, [*data.ages]) == (forecast.causes, [*forecast.ages]):
        parts.insert(0, (data.years, _past(data, ages)))
    years, falls = map(np.concatenate, zip(*parts, strict=True))
    colours = colormaps["RdBu"]([0.1, 0.22, 0.36, 0.5, 0.58, 0.66, 0.74, 0.82, 0.9, 1.0])
    ax = style.axes(ax, "The yearly fall in death rates, past and forecast")
    ax.contourf(years, ages, 100 * falls.T, _LEVELS, colors=colours, extend="both")
    ax.axvline(forecast.years[0] - 0.5, color=style.INK, linewidth=0.8)
    names = [f"under {_LEVELS[0]}%", *(f"from {level}%" for level in _LEVELS)]
    key = [
        Patch(color=x, label=name.replace("-", "−")) for x, name in zip(colours, names, strict=True)
    ]
    ax.legend(handles=key, title="Fall a year", loc="upper left", bbox_to_anchor=(1, 1))
    style.whole_ticks(ax)
    ax.grid(False)
    ax.set(xlabel="Year", ylabel="Age", ylim=(ages[0], min(ages[-1], max(100, ages[1]))))
    return ax


def central_improvements(forecast: Forecast) -> np.ndarray:
    """(year, age), from the second year: the fall in the geometric mean of the draws' rates."""
    rates = forecast.total().without_passing_shocks().rates.data[..., 0]
    return -np.expm1(np.diff(np.log(np.maximum(rates, 1e-30)).mean(axis=0), axis=0))


def _past(data: MortalityData, ages: np.ndarray) -> np.ndarray:
    """(year, age): the slopes of local lines through the ordinary years."""
    total = (data if data.every_cause else data.comparable()).total()
    known = np.isfinite(total.rates.data[..., 0])
    known &= ~np.isin(data.years, [*data.exceptional_years, *shock_years(data)])[:, None]
    deaths, lives = (np.where(known, x, 0) for x in (total.deaths.data[..., 0], total.exposure))
    expected = lives * deaths.sum(axis=0) / np.maximum(lives.sum(axis=0), 1e-9)
    near = np.exp(-0.5 * (np.subtract.outer(ages, ages) / _OVER_AGES) ** 2)
    seen = known.any(axis=1)
    logs = np.log((deaths @ near + 0.5) / (expected @ near + 0.5))[seen]
    slopes = []
    for time in data.years[seen] - data.years[:, None]:
        weights = np.exp(-0.25 * ((abs(time) - abs(time).min()) / _OVER_YEARS) ** 2)
        slopes.append(np.polyfit(time, logs, 1, w=weights)[0])
    return -np.expm1(slopes)
