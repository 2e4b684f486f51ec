"""What a model assumes about the distant future, which every report of its forecasts must say."""

from collections.abc import Iterable
from typing import Any

from bayesmort.models.bayesian import BayesianModel


def long_term_assumptions(models: Iterable[Any]) -> list[str]:
    """A sentence for each long-term rate that these models, or their members, assume."""
    sentences: list[str] = []
    for model in models:
        sentences += long_term_assumptions(getattr(model, "members", ()))
        if isinstance(model, BayesianModel) and (drift := model._long_term_drift()) is not None:
            pace = f"a {'fall' if drift < 0 else 'rise'} of about {abs(drift):.1%} a year"
            sentences.append(
                f"In the {model.name} model, the recent pace of change in death rates fades toward "
                f"{pace if drift else 'a standstill'}. That is an assumption, the prior "
                "long_term_drift, and decades ahead it matters more than the data do."
            )
    return list(dict.fromkeys(sentences))
