"""A simulated population whose parameters are known.

    deaths ~ NegativeBinomial(exposure · μ, φ),   log μ = α + β κ + δ
    Δκ_t = drift + loading · (relation' κ_{t-1} - its expected value) + ε_t

The numbers below are round values chosen to resemble a high-income country of ten million
people of each sex. They are not estimates from any data.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._checks import one_of
from bayesmort._random import resolve_seed, stream
from bayesmort.data.ages import ABRIDGED_AGES
from bayesmort.data.breaks import classification_index
from bayesmort.data.causes import STANDARD_CAUSES
from bayesmort.data.mortality import MortalityData

# Rows are the standard causes. Columns are the ages in _KNOTS, and ages between are interpolated.
_KNOTS = (0.5, 3, 12, 22, 42, 62, 77, 90)
_FEMALE_RATES_PER_100_000 = (
    (8, 0.8, 0.2, 0.4, 1.5, 6, 35, 210),
    (3, 2.5, 2.2, 3.5, 42, 290, 830, 1550),
    (7, 0.8, 0.6, 1.8, 15, 105, 780, 6100),
    (9, 1.2, 0.4, 0.7, 4, 42, 270, 1500),
    (12, 5, 3, 14, 18, 24, 65, 480),
    (290, 7, 3.5, 7, 26, 105, 640, 4400),
)
_MALE_TO_FEMALE = (
    (1.2, 1.1, 1.0, 1.2, 1.8, 1.6, 1.4, 1.2),
    (1.1, 1.1, 1.2, 1.4, 0.8, 1.3, 1.7, 1.9),
    (1.2, 1.1, 1.2, 1.7, 2.5, 2.6, 1.7, 1.1),
    (1.3, 1.2, 1.1, 1.3, 1.3, 1.4, 1.6, 1.6),
    (1.3, 1.4, 1.7, 3.5, 3.0, 2.5, 1.8, 1.3),
    (1.2, 1.2, 1.1, 1.4, 1.7, 1.6, 1.2, 1.0),
)
_PERCENT_FALL_A_YEAR = (
    (4.5, 4.8, 4.6, 4.2, 3.0, 1.8, 0.8, 0.3),
    (2.0, 2.2, 1.9, 1.6, 1.3, 0.6, 0.2, -0.2),
    (1.0, 1.2, 2.2, 2.4, 2.6, 3.2, 2.7, 1.5),
    (5.5, 4.6, 3.6, 2.8, 1.9, 0.9, 0.8, 0.7),
    (3.2, 3.2, 2.2, 0.9, 0.5, 1.1, 1.7, 1.2),
    (3.2, 2.9, 2.3, 2.0, 1.5, 1.2, 0.6, 0.1),
)
# The next three describe κ on the scale of the mean log rate over ages.
_INNOVATION_SD = np.array([0.045, 0.008, 0.018, 0.06, 0.022, 0.018])
_RELATION = np.array([0.0, 0.0, -1.0, 1.0, 0.0, 0.0])
_LOADING = np.array([0.0, 0.0, 0.03, -0.5, 0.0, 0.0])
_CORRELATION = 0.3
_DISPERSION = np.array([150.0, 1500, 900, 250, 400, 600])
_ICD_STEP_SD = np.array([0.15, 0.02, 0.04, 0.12, 0.04, 0.07])
_POPULATION = 10_000_000
# As shares of all deaths.
_PANDEMIC = {2020: 0.12, 2021: 0.09, 2022: 0.05}


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated data, and the `truth` behind them in the names and units of `LeeCarter`."""

    data: MortalityData
    truth: xr.Dataset


def simulate_vecm(
    loading: np.ndarray,
    relation: np.ndarray,
    covariance: np.ndarray,
    *,
    years: int,
    drift: np.ndarray | float = 0.0,
    seed: int | None = None,
) -> pd.DataFrame:
    """Simulate y_t = drift · t + x_t, where Δx_t = loading relation' x_{t-1} + ε_t and x_0 = 0.

    `loading` and `relation` are (series, rank), and `covariance` is that of ε.
    """
    noise = stream(resolve_seed(seed), 0).standard_normal((years, len(covariance)))
    shocks = noise @ np.linalg.cholesky(covariance).T
    path = np.zeros_like(shocks)
    for t in range(1, years):
        path[t] = path[t - 1] + loading @ (relation.T @ path[t - 1]) + shocks[t]
    return pd.DataFrame(path + np.arange(years)[:, None] * drift).rename_axis("year")


def simulate_population(
    sex: str = "female",
    *,
    years: tuple[int, int] = (1955, 2019),
    icd_changes: Sequence[int] = (1968, 1979, 1999),
    seed: int | None = None,
    pandemic: bool = False,
) -> Simulation:
    """Simulate 19 age groups and the six standard causes from this module's parameters.

    A `pandemic` adds to the deaths of adults in 2020-2022, under the cause `other`.
    """
    one_of("sex", sex, ("female", "male"))
    seed = resolve_seed(seed)
    rng = stream(seed, 1, sex == "male")
    ages, calendar = np.array(ABRIDGED_AGES), np.arange(years[0], years[1] + 1)
    widths = np.diff(ages, append=95)

    def by_age(table: Sequence[Sequence[float]] | np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(ages + widths / 2, _KNOTS, row) for row in table])

    alpha = by_age(np.log(np.array(_FEMALE_RATES_PER_100_000) / 1e5))
    if sex == "male":
        alpha += by_age(np.log(_MALE_TO_FEMALE))
    fall = by_age(_PERCENT_FALL_A_YEAR) / 100
    beta = fall / fall.sum(axis=0)
    correlation = _CORRELATION + (1 - _CORRELATION) * np.eye(_LOADING.size)
    mean_log_rate = simulate_vecm(
        _LOADING[:, None],
        _RELATION[:, None],
        correlation * np.outer(_INNOVATION_SD, _INNOVATION_SD),
        years=calendar.size,
        drift=-fall.mean(axis=0),
        seed=seed,
    ).to_numpy()
    kappa = ages.size * (mean_log_rate - mean_log_rate[-1])

    # Each change moves a cause at all ages together, and tilts it towards the young or the old.
    changes = sorted(year for year in icd_changes if years[0] < year <= years[1])
    level, tilt = rng.standard_normal((2, len(changes), 1, _ICD_STEP_SD.size)) * _ICD_STEP_SD
    steps = level + tilt * np.linspace(-0.5, 0.5, ages.size)[:, None]
    delta = -np.cumsum(np.concatenate([steps, np.zeros((1, *alpha.shape))])[::-1], axis=0)[::-1]
    rates = np.exp(alpha + beta * kappa[:, None] + delta[classification_index(calendar, changes)])

    hazard = rates.sum(axis=2) * widths
    alive = widths * np.exp(hazard / 2 - np.cumsum(hazard, axis=1) - 0.006 * ages)
    growth = np.exp(0.007 * (calendar - calendar[-1]))[:, None]
    exposure = np.round(_POPULATION * growth * alive / alive.sum(axis=1, keepdims=True))
    if pandemic:
        excess = np.array([_PANDEMIC.get(year, 0) for year in calendar.tolist()])
        rates[..., -1] += np.outer(excess, ages >= 25) * rates.sum(axis=2)
    frailty = rng.gamma(_DISPERSION, 1 / _DISPERSION, size=rates.shape)
    deaths = rng.poisson(exposure[..., None] * rates * frailty)

    cells = {"year": calendar, "age": ages}
    data = MortalityData(
        xr.DataArray(deaths, {**cells, "cause": list(STANDARD_CAUSES)}),
        xr.DataArray(exposure, cells),
        icd_changes=changes,
        name="Example population",
        sex=sex,
        simulated=True,
    )
    truth = xr.Dataset(
        {
            "alpha": (("age", "cause"), alpha),
            "beta": (("age", "cause"), beta),
            "kappa": (("year", "cause"), kappa),
            "delta": (("classification", "age", "cause"), delta),
            "dispersion": ("cause", _DISPERSION),
            "rate": (("year", "age", "cause"), rates),
        },
        coords={**data.deaths.coords, "classification": [years[0], *changes]},
    )
    return Simulation(data, truth)
