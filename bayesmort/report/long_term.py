"""What a model assumes about the distant future, which every report of its forecasts must say."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bayesmort.fitting.options import dynamics_of, with_panel_priors
from bayesmort.terms import cause_trends
from bayesmort.terms.ages import BoundAges

_SOURCE = "That is the prior long_term_drift, by default the pace of 19 countries."


def long_term_assumptions(fits: Iterable[Any]) -> list[str]:
    """A sentence for each long-term rate that these fits, or their members, assume."""
    sentences: list[str] = []
    for fit in fits:
        if (view := getattr(fit, "_view", None)) and view.cause is None:
            continue
        sentences += long_term_assumptions(getattr(fit, "members", {}).values())
        if fit.model.name == "joint":
            data = getattr(fit, "joint", fit).data
            drift = {**fit.model.default_priors(data), **fit.model.priors}["long_term_drift"]
            sentences.append(
                "In the joint model, the recent pace of change in death rates fades toward a "
                f"long-term one, which weighs these data against {_pace(drift)}. {_SOURCE}"
            )
        if _has_own_trends(fit):
            sentences.append(
                "Part of each cause's own trend is taken to last, and the rest to fade in about "
                "ten years. Small causes are expected to gain on large ones."
            )
        if "rank" not in getattr(fit, "posterior", ()):
            continue
        model = with_panel_priors(fit.model, fit.data)
        if (drift := dynamics_of(model).long_term_drift) is not None:
            drift = float(np.median(fit.posterior.get("long_term_drift", drift)))
            sentences.append(
                f"In the {model.name} model, the recent pace of change in death rates fades toward "
                f"{_pace(drift)}. {_SOURCE} Decades ahead it matters more than these data."
            )
    return list(dict.fromkeys(sentences))


def _has_own_trends(fit: Any) -> bool:
    by_cause = "other_cause" in getattr(getattr(fit, "posterior", None), "dims", ())
    return by_cause and isinstance(fit._bound, BoundAges) and cause_trends.applies(fit._bound)


def _pace(drift: float) -> str:
    change = f"a {'fall' if drift < 0 else 'rise'} of about {abs(drift):.1%} a year"
    return change if drift else "a standstill"
