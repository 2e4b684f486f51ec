from itertools import pairwise

import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.evaluation.fitting import underlying
from bayesmort.fitting.specification import to_plain

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")
TWINS = {
    bm.VECM(): bm.baselines.Johansen(),
    bm.VECM(dynamics="random-walk"): bm.baselines.Johansen(),
    bm.LeeCarter(): bm.baselines.LeeCarter(),
    bm.LeeCarter(misfit=False, cohort=True, priors={"dispersion": 50}): bm.baselines.LeeCarter(),
    bm.HeligmanPollard(): bm.baselines.HeligmanPollard(),
    bm.CauseLogit(): bm.baselines.CauseLogit(),
    bm.CBD(): bm.baselines.CBD(),
    bm.Joint(): bm.baselines.LeeCarter(),
}


def settings(model):
    options = to_plain(underlying(model))["options"]
    return options | options.pop("priors", {})


@pytest.mark.parametrize("model", TWINS, ids=lambda model: model.name)
def test_it_goes_from_the_twin_to_the_model_by_one_change_at_a_time(model):
    steps = bm.ladder(model)
    first, *_, last = steps.values()
    assert (first, last) == (TWINS[model], model)
    for (_, before), (label, after) in pairwise(steps.items()):
        if type(underlying(before)) is type(underlying(after)):
            old, new = settings(before), settings(after)
            changed = {name for name in old | new if old.get(name) != new.get(name)}
            # A random walk has no rank, and the last of the adaptive terms takes its prior along.
            assert len(changed - {"rank"}) == 1 or label in ("weak relations", "adaptive dynamics")


def test_a_papers_rank_is_kept_until_after_the_inference_changes():
    steps = bm.ladder(bm.VECM(), classical=bm.baselines.Johansen(rank=1))
    assert (steps["posterior"].rank, steps["inferred rank"].rank) == (1, None)


@pytest.mark.parametrize(
    "arguments",
    [{"model": bm.baselines.ARIMA()}, {"model": bm.VECM(), "classical": bm.baselines.APC()}],
)
def test_its_ends_must_be_a_classical_and_a_bayesian_model_of_one_kind(arguments):
    with pytest.raises(bm.SpecificationError, match="ladder"):
        bm.ladder(**arguments)


@pytest.mark.slow
def test_the_steps_add_up_and_the_inference_alone_changes_little(population, tmp_path, browse):
    data = population.select(years=(1985, None), ages=(65, None), causes=["circulatory"])
    steps = bm.ladder(bm.LeeCarter(), bootstrap=30)
    options = {"origins": [2004, 2012], "horizon": 7, "jobs": 1, "seed": 1}
    sampling = {"draws": 150, "tune": 150, "chains": 2}
    outcome = bm.studies.backtest(
        steps, data, ladder=True, out=tmp_path, sampling=sampling, **options
    )
    table = pd.read_csv(tmp_path / "ladder.csv", index_col="step")
    ends = {"classical": bm.baselines.LeeCarter(), "ours": bm.LeeCarter()}
    first, last = bm.backtest(ends, data, sampling=sampling, **options).summary()["crps"]
    assert list(table.index) == list(steps)
    assert table["crps"].iloc[[0, -1]].tolist() == pytest.approx([first, last], rel=1e-4)
    assert table["change"].sum() == pytest.approx(last - first, abs=1e-6)
    assert abs(table["change"]["posterior"]) < 0.1 * first
    assert "observed jump-off" in str(outcome)
    headings = browse(tmp_path / "report.html").headings
    assert headings[:3] == ["Findings", "From classical to Bayesian", "Scores"]
    saved = next((tmp_path / "fits").glob("from-observed-*-2012-*.nc"))
    start = bm.load(saved).forecast(1, seed=1).rates.median("draw")[0]
    assert abs(start / data.rates.sel(year=2012) - 1).max() < 0.05
