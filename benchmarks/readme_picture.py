"""Draw docs/forecast.png: the default model's forecast of the bundled simulated population."""

from pathlib import Path

import bayesmort as bm
from bayesmort.report.figures import drawing

data = bm.datasets.example_population()
forecast = bm.LeeCarter().fit(data, seed=1, progress=True).forecast(30, seed=1)


def draw(cause, ax):
    bm.plots.fan(forecast, data, cause=cause, ax=ax)
    ax.set_xlabel("")


picture = drawing(data.causes, draw, columns=3, height=2.1, format="png")
(Path(__file__).parents[1] / "docs" / "forecast.png").write_bytes(picture)
