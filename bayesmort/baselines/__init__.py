"""Classical models that answer to the same calls as the Bayesian ones."""

from typing import TYPE_CHECKING

from bayesmort._lazy import lazy_attributes

if TYPE_CHECKING:
    from bayesmort.baselines.arima import ARIMA
    from bayesmort.baselines.cause_logit import CauseLogit
    from bayesmort.baselines.cohort_models import APC, CBD, M7, Plat, RenshawHaberman
    from bayesmort.baselines.fit import ClassicalFit
    from bayesmort.baselines.heligman_pollard import HeligmanPollard
    from bayesmort.baselines.johansen import Johansen
    from bayesmort.baselines.lee_carter import LeeCarter
    from bayesmort.baselines.li_lee import LiLee
    from bayesmort.baselines.no_change import NoChange

_OBJECTS = {
    **dict.fromkeys(("APC", "CBD", "M7", "Plat", "RenshawHaberman"), "cohort_models"),
    "ARIMA": "arima",
    "CauseLogit": "cause_logit",
    "ClassicalFit": "fit",
    "HeligmanPollard": "heligman_pollard",
    "Johansen": "johansen",
    "LeeCarter": "lee_carter",
    "LiLee": "li_lee",
    "NoChange": "no_change",
}

__all__ = [
    "APC",
    "ARIMA",
    "CBD",
    "M7",
    "CauseLogit",
    "ClassicalFit",
    "HeligmanPollard",
    "Johansen",
    "LeeCarter",
    "LiLee",
    "NoChange",
    "Plat",
    "RenshawHaberman",
]
__getattr__ = lazy_attributes(__name__, _OBJECTS, {})


def __dir__() -> list[str]:
    return sorted(__all__)
