"""What the commands do, as functions of data, models and fits.

Each has its command's name and writes the same files. Messages name the command's options, so
`--holdout` in one is `holdout=` here. The functions are imported on first use.
"""

from typing import TYPE_CHECKING

from bayesmort._lazy import lazy_attributes

if TYPE_CHECKING:
    from bayesmort.studies.comparison import backtest
    from bayesmort.studies.fit_and_forecast import run
    from bayesmort.studies.loan_pricing import loan
    from bayesmort.studies.long_run_relations import cointegration
    from bayesmort.studies.outcome import Outcome
    from bayesmort.studies.projection_tables import tables
    from bayesmort.studies.reserving import reserve
    from bayesmort.studies.scenario_files import scenarios
    from bayesmort.studies.scheme_years import scheme

_OBJECTS = {
    "Outcome": "outcome",
    "backtest": "comparison",
    "cointegration": "long_run_relations",
    "loan": "loan_pricing",
    "reserve": "reserving",
    "run": "fit_and_forecast",
    "scenarios": "scenario_files",
    "scheme": "scheme_years",
    "tables": "projection_tables",
}

__all__ = [
    "Outcome",
    "backtest",
    "cointegration",
    "loan",
    "reserve",
    "run",
    "scenarios",
    "scheme",
    "tables",
]

__getattr__ = lazy_attributes(__name__, _OBJECTS, {})


def __dir__() -> list[str]:
    return __all__
