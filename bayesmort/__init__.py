"""Bayesian cause-of-death mortality modelling on PyMC.

Public names are imported on first use, so that reading a file or loading a fit does not pay for
the libraries that only fitting needs.
"""

from typing import TYPE_CHECKING

from bayesmort._lazy import lazy_attributes
from bayesmort._version import __version__
from bayesmort.errors import (
    BayesmortError,
    BayesmortWarning,
    ConvergenceWarning,
    DataError,
    DataWarning,
    ExplosiveDynamicsWarning,
    ExtensionWarning,
    FitError,
    FitFileError,
    OutputError,
    SpecificationError,
)

if TYPE_CHECKING:
    from bayesmort import actuarial, baselines, cointegration, studies
    from bayesmort.catalog import load
    from bayesmort.data import datasets
    from bayesmort.data.mortality import MortalityData
    from bayesmort.data.series import SeriesData
    from bayesmort.evaluation.backtest import backtest
    from bayesmort.evaluation.ensemble import Ensemble
    from bayesmort.evaluation.ladder import ladder
    from bayesmort.evaluation.scores import score
    from bayesmort.forecasting.export import write_scenarios
    from bayesmort.forecasting.forecast import Forecast
    from bayesmort.forecasting.intervals import summarize
    from bayesmort.forecasting.pandemics import Pandemics
    from bayesmort.lifetables.by_cause import death_probabilities, decompose, years_of_life_lost
    from bayesmort.lifetables.life_table import life_expectancy, life_table
    from bayesmort.models.age_model import AgeModel
    from bayesmort.models.cause_logit import CauseLogit
    from bayesmort.models.cbd import CBD
    from bayesmort.models.derived import PlugIn
    from bayesmort.models.heligman_pollard import HeligmanPollard
    from bayesmort.models.joint import Joint
    from bayesmort.models.lee_carter import LeeCarter
    from bayesmort.models.vecm import VECM
    from bayesmort.posterior.fit import Fit
    from bayesmort.readers import read
    from bayesmort.readers.tables.layout import with_layout
    from bayesmort.report import plots

_MODULES = {
    "actuarial": "actuarial",
    "baselines": "baselines",
    "cointegration": "cointegration",
    "datasets": "data.datasets",
    "plots": "report.plots",
    "studies": "studies",
}
_OBJECTS = {
    "Fit": "posterior.fit",
    "Forecast": "forecasting.forecast",
    "MortalityData": "data.mortality",
    "Pandemics": "forecasting.pandemics",
    "SeriesData": "data.series",
    "VECM": "models.vecm",
    "AgeModel": "models.age_model",
    "CBD": "models.cbd",
    "CauseLogit": "models.cause_logit",
    "Ensemble": "evaluation.ensemble",
    "HeligmanPollard": "models.heligman_pollard",
    "Joint": "models.joint",
    "LeeCarter": "models.lee_carter",
    "PlugIn": "models.derived",
    "ladder": "evaluation.ladder",
    "backtest": "evaluation.backtest",
    "death_probabilities": "lifetables.by_cause",
    "decompose": "lifetables.by_cause",
    "years_of_life_lost": "lifetables.by_cause",
    "life_expectancy": "lifetables.life_table",
    "life_table": "lifetables.life_table",
    "load": "catalog",
    "score": "evaluation.scores",
    "read": "readers",
    "summarize": "forecasting.intervals",
    "with_layout": "readers.tables.layout",
    "write_scenarios": "forecasting.export",
}

__all__ = [
    "CBD",
    "VECM",
    "AgeModel",
    "BayesmortError",
    "BayesmortWarning",
    "CauseLogit",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "Ensemble",
    "ExplosiveDynamicsWarning",
    "ExtensionWarning",
    "Fit",
    "FitError",
    "FitFileError",
    "Forecast",
    "HeligmanPollard",
    "Joint",
    "LeeCarter",
    "MortalityData",
    "OutputError",
    "Pandemics",
    "PlugIn",
    "SeriesData",
    "SpecificationError",
    "__version__",
    "actuarial",
    "backtest",
    "baselines",
    "cointegration",
    "datasets",
    "death_probabilities",
    "decompose",
    "ladder",
    "life_expectancy",
    "life_table",
    "load",
    "plots",
    "read",
    "score",
    "studies",
    "summarize",
    "with_layout",
    "write_scenarios",
    "years_of_life_lost",
]


__getattr__ = lazy_attributes(__name__, _OBJECTS, _MODULES)


def __dir__() -> list[str]:
    return sorted(__all__)
