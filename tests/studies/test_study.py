import re
from pathlib import Path

import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.catalog import MODELS
from bayesmort.cli.main import main
from bayesmort.studies.study import read_study

PUBLISHED = sorted((Path(__file__).parents[2] / "models").glob("*.toml"))
VECM = '[model]\nname = "vecm"\n'


@pytest.fixture
def study(tmp_path):
    def read(text):
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        return read_study(str(tmp_path / "study.toml"))

    return read


def test_there_is_a_study_for_each_of_the_five_papers():
    assert len(PUBLISHED) == 5


@pytest.mark.parametrize("path", PUBLISHED, ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_published_study_pairs_a_bayesian_model_with_baselines_that_forecast(path, population):
    found = read_study(str(path))
    assert hasattr(found.model, "build")
    assert f"models/{path.name}" in found.text
    assert found.published
    causes = found.data.get("causes", population.causes)[:2]
    data = population.select(years=(1980, None), ages=(50, None), causes=causes)
    test = bm.backtest(found.baselines, data, origins=2017, horizon=2, draws=20, jobs=1)
    assert test.summary()["crps"].between(0, 0.5).tolist() == [True] * len(found.baselines)


@pytest.mark.parametrize("name", MODELS)
def test_every_model_has_baselines_other_than_itself(name):
    found = read_study(name)
    assert found.model.name == name
    assert found.baselines
    assert found.model not in found.baselines.values()


def test_a_file_gives_the_same_objects_as_python(study):
    found = study(
        """\ufeff
        horizon = 5
        data = { years = "1960-", causes = ["a", "b"], icd_changes = { a = [1979] } }
        sampling.draws = 200
        [model]
        name = "ensemble"
        members = [{ name = "vecm", priors.loading_scale = 0.2 }, { name = "arima" }]
        [baselines.two-steps]
        name = "lee-carter-ml"
        dynamics = { name = "arima", order = [0, 1, 1] }
        """
    )
    members = [bm.VECM(priors={"loading_scale": 0.2}), bm.baselines.ARIMA()]
    assert found.model == bm.Ensemble(members)
    twin = bm.baselines.LeeCarter(dynamics=bm.baselines.ARIMA((0, 1, 1)))
    assert found.baselines == {"two-steps": twin}
    assert found.data == {"years": (1960, None), "causes": ["a", "b"], "icd_changes": {"a": [1979]}}
    assert (found.horizon, found.seed, found.sampling) == (5, 1, {"draws": 200})


def test_an_empty_table_of_baselines_means_none(study):
    assert study(f"{VECM}[baselines]").baselines == {}


@pytest.mark.parametrize(
    ("text", "place", "message"),
    [
        (f"horizen = 3\n{VECM}", "study.toml:", "Did you mean 'horizon'?"),
        (f"{VECM}[baseline.a]", "study.toml:", "Did you mean 'baselines'?"),
        (f"{VECM}var-order = 2", "[model]", "Did you mean 'var_order'?"),
        (f"{VECM}priors.loading = 2", "[model]", "Did you mean 'loading_scale'?"),
        (f'{VECM}trend = "constnt"', "[model]", "Did you mean 'constant'?"),
        (f'{VECM}rank = "two"', "[model]", "whole number"),
        (f"{VECM}horizon = 3", "[model]", "at the top of the file"),
        ('[model]\nnmae = "vecm"', "[model]", "Did you mean 'name'"),
        ('[model]\nname = "vcem"', "[model]", "Did you mean 'vecm'?"),
        ('model = "vecm"', "study.toml:", "must be a table"),
        ("", "[model]", 'name = "vecm"'),
        (f"{VECM}[data]\nicd_change = [1979]", "[data]", "Did you mean 'icd_changes'?"),
        (f'{VECM}[data]\nyears = "2000-1990"', "[data]", "runs backwards"),
        (f"{VECM}[sampling]\nchain = 2", "[sampling]", "Did you mean 'chains'?"),
        (f'{VECM}[baselines.b]\nname = "arima"\nordr = 1', "[baselines.b]", "mean 'order'?"),
        (f'{VECM}[baselines.vecm]\nname = "arima"', "[baselines.vecm]", "own label"),
        (f"holdout = -1\n{VECM}", "study.toml:", "at least 0"),
        ("[model]\nname = vecm", "not valid TOML", "line 2"),
    ],
)
def test_a_mistake_is_placed_and_explained(study, text, place, message):
    with pytest.raises(bm.SpecificationError) as caught:
        study(text)
    assert place in str(caught.value)
    assert message in str(caught.value)


def test_a_file_that_cannot_be_read(tmp_path):
    with pytest.raises(bm.SpecificationError, match="Cannot read the study"):
        read_study(str(tmp_path / "absent.toml"))
    (tmp_path / "wide.toml").write_text(VECM, encoding="utf-16")
    with pytest.raises(bm.SpecificationError, match="Save it as UTF-8"):
        read_study(str(tmp_path / "wide.toml"))


def test_the_command_line_overrides_the_study_and_the_report_quotes_it(study, tmp_path):
    text = 'title = "Mine"\nhorizon = 9\nholdout = 0\nmodel.name = "no-change"\n[data]\n'
    path = study(f'{text}years = [1990, 2000]\ncauses = "cancer,other"').path
    arguments = ["--horizon", "2", "--causes", "external", "--out", str(tmp_path)]
    assert main(["run", "--model", str(path), *arguments]) == 0
    table = pd.read_csv(tmp_path / "forecast.csv")
    assert table[["year", "cause"]].to_numpy().tolist() == [[2001, "external"], [2002, "external"]]
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "Mine. No-change forecast" in report
    assert "years = [1990, 2000]" in report


@pytest.mark.slow
def test_a_run_sets_its_figures_beside_the_papers(population, tmp_path, monkeypatch, browse):
    monkeypatch.chdir(tmp_path)
    study = read_study(str(PUBLISHED[0])).text.replace('"cause-logit"', '"lee-carter-ml"')
    study = study.replace('name = "lee-carter-ml"\ntime = "linear"', 'name = "lee-carter-ml"')
    study += '\n[[published]]\nmeasure = "mape"\nbaseline = "paper-logit"\nvalue = 9\nof = "None"'
    (tmp_path / "study.toml").write_text(study, encoding="utf-8")
    assert main(["run", "--model", "study.toml", "--paths", "50", "--horizon", "2"]) == 0
    text = browse(tmp_path / "out" / "report.html").text.split("Beside the paper")[-1]
    base = bm.baselines.CauseLogit().fit(population).fitted().select(years=(2008, 2008))
    gain = base.shock({"cancer": 0}, closing="constant").gain_over(base, 65, ax=0.5).item()
    mape = pd.read_csv("out/scores.csv").query("model == 'paper-logit'")["mape"].mean()
    assert re.search(rf"French women\s*2.21\s*{gain:.3g}", text)
    assert re.search(rf"None\s*9\s*{mape:.3g}", text)
