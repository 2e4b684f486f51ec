"""Whether a forecast stays within sight of its data."""

import warnings
from collections.abc import Iterator

import numpy as np

from bayesmort.data.mortality import MortalityData
from bayesmort.data.years import year_spans
from bayesmort.errors import DataWarning, ExplosiveDynamicsWarning, FitError
from bayesmort.forecasting.forecast import Forecast

#: The most that any real rate grew in 50 years (`benchmarks/forecast_constants.py`).
MOST_GROWTH = 5.0
# No all-cause rate keeps up this yearly fall.
_FASTEST_FALL = 0.1
# One path that kills two in five of an age, at this multiple of its highest rate, is enough.
_WILDEST = 100.0
_DECADE = 10
# With fewer deaths a year than this, an age's own trend is mostly noise.
_FEW_DEATHS = 10
# Ages with more than this share of the deaths decide life expectancies and reserves.
_MATERIAL = 0.05
# A forecast is refused only if this share of its paths is absurd, so that no one path decides.
_MANY_PATHS = 0.1


class AbsurdForecastError(FitError):
    """It carries the forecast, which a backtest must score all the same."""

    forecast: Forecast


def check_plausibility(chunks: Iterator[Forecast], data: MortalityData) -> Iterator[Forecast]:
    """The same chunks, with a warning or an error if the first is absurd."""
    first = next(chunks)
    _judge(first, data)
    yield first
    del first
    yield from chunks


def _judge(forecast: Forecast, data: MortalityData) -> None:
    """Judge each age's rate of all causes in the last year, against those of the data's decades.

    A rise is judged by the mean, as a few paths that explode at each of many ages ruin them all.
    """
    deaths = data.deaths.to_numpy()
    if not (known := np.isfinite(deaths).any(axis=2) & (data.exposure.to_numpy() > 0)).any():
        return
    decades = np.unique(np.maximum(np.arange(len(deaths) - _DECADE, -_DECADE, -_DECADE), 0))
    died, lived = (
        np.add.reduceat(np.where(known, x, 0), decades)
        for x in (np.nansum(deaths, 2), data.exposure)
    )
    # Three more deaths, or fewer, allow for the chance of small counts.
    high, low = (np.maximum(died + x, 0) / np.where(lived > 0, lived, np.nan) for x in (3, -3))
    high, low = np.fmax.reduce(high), np.fmin.reduce(low)
    last, year = forecast.rates.to_numpy()[:, -1].sum(axis=-1), forecast.years[-1]
    if by_series := last.ndim == 1:
        weights = data.standard_population().to_numpy()
        last, high, low = last[:, None], np.nansum(weights * high), np.nansum(weights * low)
    floor = low / MOST_GROWTH * np.exp(-_FASTEST_FALL * forecast.years.size)
    bad = (last.mean(axis=0) > MOST_GROWTH * high) | (np.median(last, axis=0) < floor)
    bad |= last.max(axis=0) > np.maximum(_WILDEST * high, 0.5)
    if not bad.any():
        return
    yearly = died.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    thin = not by_series and np.median(yearly[bad]) < _FEW_DEATHS * len(data.causes)
    where = (
        "" if by_series else f" at age{'s' * int(bad.sum() > 1)} {year_spans(data.ages[bad], 60)}"
    )
    remedy = (
        "There are too few deaths there to estimate a trend. Merge ages with data.regroup(ages=) "
        "or --age-groups, or use a Bayesian model, which pools them."
        if thin
        else "Forecast fewer years, merge the causes, or use another model."
    )
    message = (
        f"Do not rely on the {forecast.attrs['model']} forecast of {data.label}: by {year} its "
        f"death rates{where} are far from anything in the data. {remedy}"
    )
    lost = ((last > MOST_GROWTH * high).mean(axis=0) > _MANY_PATHS) | (np.median(last, 0) < floor)
    # One cause on its own may really grow, or vanish, so fast.
    if data.every_cause and (yearly * lost).sum() > _MATERIAL * yearly.sum():
        error = AbsurdForecastError(message)
        error.forecast = forecast
        raise error
    warnings.warn(message, DataWarning if thin else ExplosiveDynamicsWarning, stacklevel=4)
