"""Data that come with bayesmort."""

from importlib.resources import files

import pandas as pd

from bayesmort._checks import one_of
from bayesmort.data.mortality import MortalityData
from bayesmort.data.simulate import simulate_population, simulate_vecm

__all__ = ["example_population", "simulate_population", "simulate_vecm", "uk_indices"]


def example_population(sex: str = "female", *, pandemic: bool = False) -> MortalityData:
    """A simulated population: 1955-2019, 19 age groups, six causes and three ICD changes.

    With a `pandemic` it runs to 2022.
    """
    years = 1955, 2022 if pandemic else 2019
    return simulate_population(sex, years=years, seed=0, pandemic=pandemic).data


def uk_indices(sex: str) -> pd.DataFrame:
    """ICD-adjusted Lee-Carter indices of six causes in the United Kingdom, 1950-2009.

    These are the published figures of Passannante (2013-14), Tables 2 and 3.
    """
    one_of("sex", sex, ("female", "male"))
    with (files("bayesmort.data") / "bundled" / f"uk_kappa_{sex}.csv").open() as source:
        return pd.read_csv(source, index_col="year")
