"""With few deaths, a forecast is less sure of the level, but the future is no wilder."""

import numpy as np
import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")


@pytest.mark.parametrize("causes", [None, ["cancer"]], ids=["total", "one cause"])
@pytest.mark.parametrize("model", [bm.LeeCarter(), bm.CBD()], ids=lambda model: model.name)
def test_chance_in_the_counts_is_not_carried_on(model, causes):
    nation = bm.datasets.example_population("male")
    nation = nation.select(causes=causes) if causes else nation.total()
    nation = nation.select(years=(2000, 2019), ages=(60, None))
    exposure = nation.exposure * 50 / float(nation.deaths.sum("age").mean())
    deaths = nation.deaths.copy(data=np.random.default_rng(0).poisson(nation.rates * exposure))
    small = nation.replace(deaths=deaths, exposure=exposure)
    forecast = model.fit(small, seed=1, draws=150, tune=100, chains=2).forecast(11, seed=1)
    logs = np.log((forecast.rates * exposure[-1].drop_vars("year")).sum(("age", "cause")))
    spread, chance = (logs[:, -1] - logs[:, 0]).std(), np.sqrt(2 / 50)
    # Ten years move all causes less than chance moves the counts in one. A single cause's trend is
    # far less sure, but still surer than if each year's chance lasted.
    assert spread < chance * (np.sqrt(10) if causes else 1)
    # They move at least as far as in a nation whose yearly steps are 1%.
    assert spread > 0.01 * np.sqrt(10)
