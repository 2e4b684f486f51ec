"""From a classical model to a Bayesian one, by one change at a time."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from bayesmort import baselines
from bayesmort.baselines.bootstrap import check_count
from bayesmort.errors import SpecificationError
from bayesmort.fitting.base import ByAge
from bayesmort.models.age_model import AgeModel
from bayesmort.models.bayesian import BayesianModel
from bayesmort.models.cause_logit import CauseLogit
from bayesmort.models.cbd import CBD
from bayesmort.models.derived import FromObserved
from bayesmort.models.heligman_pollard import HeligmanPollard
from bayesmort.models.joint import Joint
from bayesmort.models.lee_carter import LeeCarter
from bayesmort.models.vecm import VECM

_TWINS: dict[type, Callable[[], Any]] = {
    VECM: baselines.Johansen,
    LeeCarter: baselines.LeeCarter,
    HeligmanPollard: baselines.HeligmanPollard,
    CauseLogit: baselines.CauseLogit,
    CBD: baselines.CBD,
}
#: A step's label, and options. Those that a model lacks are passed over.
Changes = Iterator[tuple[str, dict[str, Any]]]


def ladder(model: Any, *, classical: Any = None, bootstrap: int = 200) -> dict[str, Any]:
    """Label -> model, from the classical twin of a Bayesian `model` up to that model itself.

    Each differs from the one before by the change that its label names. First the classical model
    is given the Bayesian one's plain equation, and then a bootstrap. At "posterior" only the
    inference changes. Then come the terms and priors. Give the result to `backtest`, and read
    `steps()`.

    Args:
        classical: The model to start from, such as a paper's.
        bootstrap: The refits of the step "parameter uncertainty".
    """
    if isinstance(model, Joint):
        shocks: Any = {k: getattr(model, k) for k in ("passing_shocks", "shock_years", "fading")}
        alone = ladder(LeeCarter(**shocks), classical=classical, bootstrap=bootstrap)
        return alone | {"pooled populations": model}
    check_count(bootstrap)
    steps = {"classical": (last := _start(model, classical))}
    for label, options in (
        *_toward(model, last),
        ("parameter uncertainty", {"bootstrap": bootstrap}),
    ):
        if (changed := _changed(last, options)) != last:
            steps[label] = last = changed
    above: dict[str, Any] = {}
    for label, options in _taken_away(model, getattr(last, "rank", None)):
        if (plainer := _changed(model, options)) != model:
            above[label], model = model, plainer
    steps |= {"posterior": model} | dict(reversed(above.items()))
    # Until the departure takes over, the classical jump-off stays. The last step is as given.
    plain = [k for k, x in list(steps.items())[:-1] if isinstance(x, AgeModel) and not x.misfit]
    observed = getattr(last, "jump_off", None) == "observed"
    return steps | {label: FromObserved(steps[label]) for label in plain if observed}


def _start(model: Any, classical: Any) -> Any:
    if not isinstance(model, BayesianModel):
        raise SpecificationError(
            f"A ladder leads to a Bayesian model, such as bayesmort.LeeCarter(), not to {model!r}."
        )
    if classical is None:
        classical = next((twin() for kind, twin in _TWINS.items() if isinstance(model, kind)), None)
    alike = isinstance(classical, ByAge) == isinstance(model, ByAge)
    if isinstance(classical, type) or not (hasattr(classical, "bootstrap") and alike):
        raise SpecificationError(
            f"The ladder of {model.name} needs a classical model of the same rates to start from, "
            "as in classical=bayesmort.baselines.LeeCarter()."
        )
    return classical


def _changed(model: Any, options: dict[str, Any]) -> Any:
    return replace(model, **{name: x for name, x in options.items() if hasattr(model, name)})


def _toward(model: Any, classical: Any) -> Changes:
    """What gives a classical model the equation of the plainest Bayesian one."""
    if getattr(model, "misfit", False):
        yield "observed jump-off", {"jump_off": "observed"}
    if not hasattr(classical, "clip") or isinstance(classical, baselines.LeeCarter):
        yield "coding steps", {"icd": "dummies"}
    if isinstance(model, AgeModel):
        yield "likelihood", {"method": "poisson"}
        yield "random walk", {"dynamics": "random-walk"}
        yield "time trend", {"time": getattr(model, "time", "linear")}
    if isinstance(model, HeligmanPollard):
        fixed = dict.fromkeys(model.constant, "median") | dict(model.fixed)
        yield "constant parameters", {"fixed": {k: fixed[k] for k in "BCEFK" if k in fixed}}
    if isinstance(classical, baselines.Johansen):
        yield "deterministic terms", {"trend": model.trend}
        yield "lags", {"var_order": model.var_order}
        yield "given rank", {} if model.rank is None else {"rank": model.rank}


def _taken_away(model: Any, classical_rank: int | None) -> Changes:
    """From the last step down, what makes a Bayesian model plainer. Each adds to those before."""
    yield "your priors", {"priors": {}}
    yield "covariates", {"covariates": {}, "covariate_lag": 0}
    yield "cohorts", {"cohort": False}
    of_ages, departs = isinstance(model, AgeModel), getattr(model, "misfit", False)
    moves = model.dynamics == "adaptive" and getattr(model, "period_effects", True)
    if departs and moves:
        yield "long-term fall by age", {"rotate": False}
    if of_ages and (model.reconcile or (departs and model.reconcile is None)):
        yield "shares of a total", {"reconcile": False}
    priors: dict[str, float] = {}

    def without(name: str, value: float = 0.0) -> dict[str, Any]:
        priors[name] = value
        return {"priors": dict(priors)}

    if moves and departs and isinstance(model, LeeCarter | CauseLogit):
        yield "lasting trends", without("cause_trend_spread")
    if moves:
        yield (
            "long-term prior",
            without("long_term_drift_scale", model.default_priors()["drift_scale"]),
        )
    if of_ages:
        walk = {"dynamics": "random-walk", "rank": 0, "var_order": 1, "priors": {}}
        yield f"{model.dynamics} dynamics", walk if model.dynamics != "random-walk" else {}
        yield "departure", {"misfit": False}
        yield "overdispersion", {"likelihood": model.form.likelihoods[-1]}
        yield "period effects", {"period_effects": False}
        yield "pooled slopes", {"pool_slopes": False}
        return
    if moves:
        yield "moving drift", without("drift_gain")
        yield "passing noise", without("transitory_share")
        yield "heavy tails", without("tail_scale")
    yield "weak relations" if moves else "no relations", {"dynamics": "cointegrated", "priors": {}}
    yield "inferred rank", {"rank": classical_rank} if model.rank is None else {}
