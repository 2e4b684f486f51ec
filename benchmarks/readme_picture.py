"""Draw docs/forecast.png: the default model's forecast of the bundled simulated population."""

from pathlib import Path

import bayesmort as bm
from bayesmort.report.figures import drawing

data = bm.datasets.example_population()
forecast = bm.LeeCarter().fit(data, seed=1, progress=True).forecast(30, seed=1)


def draw(cause, ax):
    if cause is None:
        bm.plots.life_expectancy(forecast, data, age=65, ax=ax)
    else:
        bm.plots.fan(forecast, data, cause=cause, ax=ax)


picture = drawing([None, "circulatory", "cancer"], draw, columns=3, height=2.6, format="png")
(Path(__file__).parents[1] / "docs" / "forecast.png").write_bytes(picture)
