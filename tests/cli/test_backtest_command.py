import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.baselines import LeeCarter
from bayesmort.cli.main import main


@pytest.fixture(scope="module")
def files(population, tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    small = population.select(years=(1985, None), ages=(75, None), causes=["cancer", "external"])
    for name, scale in (("north", 1), ("south", 2)):
        frame = small.replace(deaths=scale * small.deaths).to_frame()
        frame.to_csv(folder / f"{name}.csv", index=False)
    (folder / "observed.toml").write_text('[model]\nname = "lee-carter-ml"\njump_off = "observed"')
    return folder


def run(files, out, *arguments):
    paths = [str(files / name) for name in ("north.csv", "south.csv")]
    quick = ["--horizon", "3", "--paths", "100", "--jobs", "1"]
    return main(["backtest", *paths, *quick, "--out", str(out), *arguments])


@pytest.mark.slow
def test_tables_summary_and_page(files, tmp_path, capsys, browse):
    models = f"{files / 'observed.toml'},cause-logit-ml"
    own = ["--icd-changes", "1995", "--icd-changes-of", "South=1999"]
    assert run(files, tmp_path, "--models", models, *own) == 0
    text = capsys.readouterr().out
    assert "up to 3 years after 2006, 2011 and 2016" in " ".join(text.split())
    assert "observed against each other model" in text
    assert "12 made, 0 resumed" in text

    south = bm.read(files / "south.csv", icd_changes=[1999])
    model = LeeCarter(jump_off="observed")
    expected = bm.backtest(model, south, origins=2011, horizon=3, draws=100, seed=1).scores
    scores = pd.read_csv(tmp_path / "scores.csv").set_index(["model", "population", "origin"])
    found = scores.sort_index().loc["observed", south.label, 2011]
    assert found["crps"].tolist() == pytest.approx(expected["crps"].tolist(), rel=1e-5)
    rows = {"scores_by_age": 108, "scores_by_cause": 72, "cells": 216, "comparisons": 1, "pit": 20}
    assert {name: len(pd.read_csv(tmp_path / f"{name}.csv")) for name in rows} == rows
    assert "Where each model wins" in browse(tmp_path / "report.html").headings


def test_a_failed_fit_gives_status_3_and_the_rest_are_kept(files, tmp_path, capsys):
    assert run(files, tmp_path, "--models", "johansen,no-change", "--origins", "1990") == 3
    text = capsys.readouterr().out
    assert "2 failed" in text
    assert "Too few years" in text
    assert set(pd.read_csv(tmp_path / "scores.csv")["model"]) == {"no-change"}
    assert len(list((tmp_path / "fits").iterdir())) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--models", "arma"], "Did you mean 'arima'"),
        (["--models", "arima,arima"], "arima twice"),
        (["--models", ","], "at least one model"),
        (["--origins", "2030"], "covers 1985-2019"),
        (["--origins", "last"], "--origins takes years"),
        (["--years", "2005-"], "Give --origins"),
        (["--icd-changes-of", "1999"], "NAME=YEARS"),
        (["--icd-changes-of", "sud=1999"], "south.csv"),
    ],
)
def test_bad_usage_writes_nothing(files, tmp_path, capsys, arguments, message):
    assert run(files, tmp_path / "out", *arguments) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
