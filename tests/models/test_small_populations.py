"""With few deaths, a forecast is less sure of the level, but the future is no wilder."""

import numpy as np
import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")


@pytest.mark.parametrize("model", [bm.LeeCarter(), bm.CBD()], ids=lambda model: model.name)
def test_chance_in_the_counts_is_not_carried_on(model):
    nation = bm.datasets.example_population("male").total()
    nation = nation.select(years=(2000, 2019), ages=(60, None))
    exposure = nation.exposure * 50 / float(nation.deaths.sum("age").mean())
    deaths = nation.deaths.copy(data=np.random.default_rng(0).poisson(nation.rates * exposure))
    small = nation.replace(deaths=deaths, exposure=exposure)
    forecast = model.fit(small, seed=1, draws=150, tune=100, chains=2).forecast(11, seed=1)
    logs = np.log((forecast.rates * exposure[-1].drop_vars("year")).sum(("age", "cause")))
    # Ten years move the true rates less than chance moves the counts from one year to the next.
    assert (logs[:, -1] - logs[:, 0]).std() < np.sqrt(2 / 50)
    # They move them at least as far as in a nation whose yearly steps are 1%.
    assert (logs[:, -1] - logs[:, 0]).std() > 0.01 * np.sqrt(10)
