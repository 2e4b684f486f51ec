"""Estimate `WAVE` in bayesmort/models/passing.py: what a further year of the pandemic adds.

    python -m benchmarks.pandemic_constants

In each population that reaches 2021, that is the year's excess in the log age-standardised rate
from age 50, less what the prior's median fading leaves of 2020's. No later year is read, so the
forecasts of 2022 and 2023 that pandemic.py scores are of years that this has not seen.
"""

import numpy as np

import bayesmort as bm
from bayesmort.data.pandemic import departures
from benchmarks import populations

if __name__ == "__main__":
    left, waves = 1 - bm.LeeCarter.default_priors()["shock_fading"], []
    for data in populations.all_causes(reaching=2021).values():
        first, second = departures(data.select(years=(None, 2021)), [2020, 2021])[0][:, 0]
        waves.append(second - left * first)
    print(f"{len(waves)} populations: mean {np.mean(waves):.3f}, sd {np.std(waves, ddof=1):.3f}")
