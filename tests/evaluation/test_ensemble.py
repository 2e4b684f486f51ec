from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.baselines import CauseLogit, Johansen, LeeCarter, NoChange
from bayesmort.cli.main import main
from bayesmort.evaluation.stacking import crps_matrix, stacking_weights

DRIFT = Johansen(rank=0, trend="constant")
PAIR = bm.Ensemble([DRIFT, NoChange()], holdouts=[10], shrinkage=0.05)


@pytest.fixture(scope="module")
def walk():
    """Two series whose drift is five times their noise."""
    steps = np.random.default_rng(0).normal(1, 0.2, (40, 2))
    return pd.DataFrame(steps.cumsum(axis=0), 1980 + np.arange(40), ["a", "b"])


@pytest.fixture(scope="module")
def small(population):
    return population.select(years=(1980, None), ages=(70, None), causes=["cancer", "circulatory"])


def test_the_matrix_gives_the_crps_of_the_pooled_draws():
    rng = np.random.default_rng(0)
    errors = [rng.normal(mean, sd, (7, 30)) for mean, sd in ((0, 1), (2, 0.5), (-1, 3))]
    pooled = np.hstack([errors[0], errors[0], errors[1], errors[2]])
    direct = abs(pooled).mean() - abs(pooled[:, None] - pooled[..., None]).mean() / 2
    weights = np.array([0.5, 0.25, 0.25])
    assert weights @ crps_matrix(errors) @ weights == pytest.approx(direct)


def test_stacking_finds_the_mixture_that_made_the_outcomes():
    rng = np.random.default_rng(1)
    outcomes = rng.normal(np.where(rng.random(3000) < 0.3, 3, 0))[:, None]
    errors = [rng.normal(mean, 1, (3000, 100)) - outcomes for mean in (0, 3, 9)]
    weights = stacking_weights(crps_matrix(errors), np.full(3, 1 / 3), 1e-9)
    np.testing.assert_allclose(weights, [0.7, 0.3, 0], atol=0.025)


@given(st.integers(0, 1000), st.floats(1e-3, 100))
def test_no_other_weights_do_better(seed, shrinkage):
    rng = np.random.default_rng(seed)
    crps = crps_matrix(list(rng.normal(rng.normal(0, 2, (4, 1, 1)), 1, (4, 5, 20))))
    prior, *others = rng.dirichlet(np.ones(4), 200)
    weights = stacking_weights(crps, prior, shrinkage)
    costs = [
        w @ crps @ w / (prior @ crps @ prior) + shrinkage * np.sum((w - prior) ** 2)
        for w in (weights, prior, *others)
    ]
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    assert costs[0] <= min(costs) + 1e-9


def test_the_right_model_gets_the_weight_whatever_the_units(walk):
    weights = PAIR.fit(walk, seed=1).weights
    assert weights["johansen"] > 0.9
    np.testing.assert_allclose(PAIR.fit(walk * [1000, 0.01], seed=1).weights, weights, atol=1e-6)


def test_each_path_comes_whole_from_one_member(walk):
    fit = bm.Ensemble([DRIFT, NoChange()], holdouts=[], prior_weights=[3, 1]).fit(walk)
    rates = fit.forecast(150, seed=1).rates
    drifted = rates[:, -1] - walk.to_numpy()[-1] > 100
    assert drifted.mean() == 0.75
    assert (drifted[:, 0] == drifted[:, 1]).all()
    chunks = [part.rates for part in fit.forecast_chunks(150, draws=2000, chunk_size=700, seed=1)]
    xr.testing.assert_identical(xr.concat(chunks, "draw"), rates)


def test_cells_that_no_member_could_foresee_do_not_move_the_weights(walk):
    marks = {"exceptional_years": [2012], "icd_changes": {"b": [2016]}}
    moved = walk.copy()
    moved.loc[2012] -= 30
    moved.loc[2016:, "b"] -= 30
    plain, shocked = (PAIR.fit(bm.SeriesData(each, **marks), seed=1) for each in (walk, moved))
    pd.testing.assert_frame_equal(plain.summary(), shocked.summary())


def test_short_data_keep_the_prior_weights_and_say_so(walk):
    with pytest.warns(bm.DataWarning, match="after 1994.*prior_weights.*fewer than 20"):
        fit = PAIR.fit(walk.loc[:2004])
    assert fit.weights.tolist() == [0.5, 0.5]


def test_a_member_that_the_data_cannot_support_is_left_out_unless_it_is_the_first(walk, tmp_path):
    with pytest.warns(bm.DataWarning, match="leaves out johansen 1. The rank is 3"):
        fit = bm.Ensemble([NoChange(), Johansen(rank=3), DRIFT]).fit(walk, seed=1)
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.weights.index.tolist() == ["no-change", "johansen 2"]
    assert loaded.members["johansen 2"].model == DRIFT
    with pytest.raises(bm.SpecificationError, match="The rank is 3"):
        bm.Ensemble([Johansen(rank=3), DRIFT]).fit(walk)


@pytest.mark.slow
def test_age_members_are_saved_loaded_and_give_life_tables(small, tmp_path):
    members = [LeeCarter(), LeeCarter(jump_off="observed"), CauseLogit()]
    fit = bm.Ensemble(members, holdouts=[5, 10]).fit(small.replace(every_cause=True), seed=1)
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    assert list(loaded.members) == ["lee-carter-ml 1", "lee-carter-ml 2", "cause-logit-ml"]
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    ours, theirs = (f.forecast(5, draws=50, seed=2).life_expectancy(70) for f in (fit, loaded))
    xr.testing.assert_identical(ours, theirs)
    assert not hasattr(loaded, "diagnostics")


@pytest.mark.slow
def test_the_default_ensemble_runs_and_owns_up_to_short_chains(small, tmp_path, capsys):
    small.to_frame().to_csv(file := tmp_path / "deaths.csv", index=False)
    options = "--model ensemble --holdout 0 --horizon 5 --paths 100 --draws 20 --tune 50 --chains 2"
    assert main(["run", str(file), *options.split(), "--out", str(tmp_path)]) == 3
    assert "did not converge" in capsys.readouterr().err
    fit = bm.load(tmp_path / "fit.nc")
    assert fit.members["vecm"].posterior.sizes["draw"] == 20
    own = fit.members["vecm"].diagnostics
    named = {"worst_rhat": f"vecm: {own.worst_rhat}", "worst_ess": f"vecm: {own.worst_ess}"}
    assert fit.diagnostics == replace(own, **named)
    assert not fit.converged
    assert fit.summary()["prior_weight"].tolist() == pytest.approx([0.7, 0.15, 0.15])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"members": [NoChange()]}, "at least two"),
        ({"members": NoChange()}, "must be a list"),
        ({"members": ["vecm", "arima"]}, "must be a model"),
        ({"members": [NoChange(), LeeCarter()]}, "cannot mix"),
        ({"holdouts": [0]}, "whole number"),
        ({"prior_weights": [1]}, "1 values for 2 members"),
        ({"prior_weights": [1, -1]}, "positive"),
        ({"shrinkage": -1}, "positive"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(bm.SpecificationError, match=message):
        bm.Ensemble(**{"members": [DRIFT, NoChange()], **options})
