from types import SimpleNamespace

import pytest

import bayesmort as bm
from bayesmort.report.long_term import long_term_assumptions


def fit_of(model):
    """As much of a fit as the sentence reads."""
    members = {member.name: fit_of(member) for member in getattr(model, "members", ())}
    moves = hasattr(model, "build") and getattr(model, "period_effects", True)
    posterior, data = {"rank": 0} if moves else {}, bm.datasets.example_population()
    return SimpleNamespace(model=model, members=members, posterior=posterior, data=data)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (bm.LeeCarter(), "a fall of about 1.3% a year"),
        (bm.Ensemble(), "In the vecm model"),
        (bm.VECM(priors={"long_term_drift": 0.005}), "a rise of about 0.5% a year"),
        (bm.CauseLogit(priors={"long_term_drift": 0}), "a standstill"),
    ],
)
def test_two_fits_of_a_model_state_its_rate_once(model, words):
    (sentence,) = long_term_assumptions([fit_of(model)] * 2)
    assert words in sentence


@pytest.mark.parametrize(
    "model",
    [
        bm.LeeCarter(dynamics="cointegrated"),
        bm.VECM(priors={"drift_gain": 0}),
        bm.VECM(trend="restricted-constant"),
        bm.CauseLogit(period_effects=False),
        bm.baselines.LeeCarter(),
    ],
)
def test_a_model_whose_drift_does_not_fade_states_none(model):
    assert long_term_assumptions([fit_of(model)]) == []


def test_a_joint_fit_and_its_populations_state_its_prior_rate_once():
    data = {"women": bm.datasets.example_population().total()}
    fit = SimpleNamespace(model=bm.Joint(priors={"long_term_drift": -0.02}), data=data)
    (sentence,) = long_term_assumptions([fit, SimpleNamespace(model=fit.model, joint=fit)])
    assert "a fall of about 2.0% a year" in sentence
