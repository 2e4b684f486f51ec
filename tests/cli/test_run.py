import contextlib
import io
import os
import signal
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli.main import COMMANDS, main
from bayesmort.errors import OutputError
from bayesmort.studies.fit_and_forecast import FILES
from bayesmort.studies.folder import RECORD

QUICK = ("--model", "no-change", "--paths", "50", "--holdout", "0", "--horizon", "2")


def run(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main(["run", *map(str, arguments)])
    return SimpleNamespace(status=status, out=" ".join(out.getvalue().split()), err=err.getvalue())


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != RECORD}


@pytest.fixture(scope="module")
def frame(population):
    return population.select(ages=(70, None), causes=["cancer", "circulatory"]).to_frame()


@pytest.fixture(scope="module")
def file(frame, tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "deaths.csv"
    frame.to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def vecm(file, tmp_path_factory):
    folder = tmp_path_factory.mktemp("vecm")
    done = run(file, "--icd-changes", "1968,1979,1999", "--model", "vecm", "--out", folder)
    return SimpleNamespace(**vars(done), folder=folder, fit=bm.load(folder / "fit.nc"))


@pytest.mark.slow
def test_a_run_converges_and_writes_its_four_files(vecm):
    assert vecm.status == 0
    assert sorted(contents(vecm.folder)) == sorted(FILES)
    assert vecm.fit.converged
    assert vecm.fit.data.icd_changes == (1968, 1979, 1999)


@pytest.mark.slow
def test_the_holdout_scores_the_same_in_another_process_as_in_this(vecm, file, tmp_path):
    options = "--icd-changes", "1968,1979,1999", "--model", "vecm", "--cores", "1"
    assert "Held-out fit 1" in run(file, *options, "--out", tmp_path).err
    assert contents(tmp_path)["scores.csv"] == contents(vecm.folder)["scores.csv"]


@pytest.mark.slow
def test_results_go_to_standard_output_and_progress_to_standard_error(vecm):
    assert "tested on 2010–2019" in vecm.out
    assert "Sampling" in vecm.err
    assert "Sampling" not in vecm.out


@pytest.mark.slow
def test_the_saved_fit_repeats_the_forecast_file(vecm):
    table = pd.read_csv(vecm.folder / "forecast.csv")
    rates = vecm.fit.forecast(30, draws=2000, seed=1).rates
    assert table["year"].unique().tolist() == list(range(2020, 2050))
    for column, level in {"lower": 0.05, "median": 0.5, "upper": 0.95}.items():
        np.testing.assert_allclose(table[column], np.quantile(rates, level, 0).ravel(), rtol=1e-5)


@pytest.mark.slow
def test_scores_are_of_fits_that_did_not_see_the_last_years(vecm):
    scores = pd.read_csv(vecm.folder / "scores.csv")
    assert scores["model"].unique().tolist() == ["vecm", "johansen", "arima", "no-change"]
    earlier = bm.baselines.NoChange().fit(vecm.fit.data.select(years=(None, 2009)))
    expected = bm.score(earlier.forecast(10, seed=1), vecm.fit.data)["crps"]
    np.testing.assert_allclose(scores.query("model == 'no-change'")["crps"], expected, rtol=1e-5)


@pytest.mark.slow
def test_the_report_opens_with_its_findings(vecm, browse):
    page = browse(vecm.folder / "report.html")
    assert page.headings == [
        *("Findings", "Forecast", "Comparison with baselines", "What moves this forecast"),
        *("Data and assumptions", "Long-run relations", "Convergence", "How to repeat this"),
    ]
    assert f"{vecm.fit.diagnostics.max_rhat:.3f}" in page.text
    assert "Rank probabilities under other priors" in page.text
    assert "--icd-changes 1968,1979,1999 --model vecm" in page.text


def test_a_fit_that_did_not_converge_is_written_with_status_3(file, tmp_path):
    short = ("--draws", "10", "--tune", "10", "--chains", "2", "--holdout", "0")
    done = run(file, "--model", "vecm", *short, "--out", tmp_path)
    assert done.status == 3
    assert done.err.count("Warning: The vecm model did not converge") == 1
    assert "did not converge, so do not rely" in done.out
    assert "did not converge, so do not rely" in (tmp_path / "report.html").read_text("utf-8")
    assert not bm.load(tmp_path / "fit.nc").converged


def test_no_file_means_the_simulated_population_and_every_output_says_so(tmp_path):
    done = run(*QUICK, "--causes", "cancer", "--sex", "male", "--out", tmp_path)
    assert done.status == 0
    assert "The data are simulated" in done.out
    for name in ("forecast.csv", "report.html"):
        assert "male (simulated)" in (tmp_path / name).read_text("utf-8")


@pytest.mark.slow
def test_the_seed_decides_the_forecast_and_no_earlier_scores_stay(file, tmp_path):
    assert run(file, *QUICK, "--holdout", 2, "--out", tmp_path).status == 0
    assert (tmp_path / "scores.csv").exists()
    forecasts = []
    for seed in (5, 5, 6):
        assert run(file, *QUICK, "--seed", seed, "--out", tmp_path).status == 0
        forecasts.append((tmp_path / "forecast.csv").read_bytes())
    assert forecasts[0] == forecasts[1] != forecasts[2]
    assert not (tmp_path / "scores.csv").exists()


def with_cause(frame, deaths):
    extra = frame[frame["cause"] == "cancer"].assign(cause="extra", deaths=deaths)
    return pd.concat([frame, extra])


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (None, ["--years", "2016-"], "Too few years"),
        (None, ["--holdout", "64"], "Lower --holdout"),
        (lambda f: with_cause(f, lambda x: x["exposure"] / 100), [], "'extra' is constant"),
        (lambda f: with_cause(f, lambda x: x["deaths"]), [], "'extra' duplicates 'cancer'"),
        (lambda f: pd.concat([f, f.assign(sex="male")]), [], "--sex"),
        (None, ["--model", "rank.toml"], "rank"),
        (None, ["--model", "leecarter"], "Did you mean 'lee-carter'?"),
        (None, ["--target-accept", "2"], "between 0 and 1"),
        (None, ["--out", "rank.toml"], "is not a folder"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(
    frame, tmp_path, monkeypatch, change, arguments, message
):
    monkeypatch.chdir(tmp_path)
    (change(frame) if change else frame).to_csv("deaths.csv", index=False)
    (tmp_path / "rank.toml").write_text('[model]\nname = "vecm"\nrank = 3')
    done = run("deaths.csv", "--model", "vecm", *arguments)
    assert (done.status, done.out) == (2, "")
    assert done.err.startswith("Error: ")
    assert done.err.count("\n") == 1
    assert message in done.err
    assert not (tmp_path / "out").exists()


def test_a_holdout_that_leaves_the_model_too_few_years_is_an_error(file, tmp_path):
    done = run(file, "--model", "johansen", "--holdout", "61", "--paths", "50", "--out", tmp_path)
    assert done.status == 2
    assert "The test on the years after 1958 failed" in done.err
    assert "Too few years" in done.err
    assert "Warning" not in done.err


def test_a_baseline_that_fails_is_reported_and_the_run_goes_on(file, tmp_path):
    study = tmp_path / "study.toml"
    study.write_text('model.name = "no-change"\n[baselines.big]\nname = "johansen"\nrank = 9')
    done = run(file, "--model", study, "--paths", "50", "--out", tmp_path)
    assert done.status == 0
    assert "Warning: 1 of 2 held-out fits failed" in done.err
    assert "big could not be fitted" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_run_that_fails_while_writing_leaves_earlier_results_whole(file, vecm, monkeypatch):
    def full_disk(*_, **__):
        raise OutputError("No space left on device.")

    before = contents(vecm.folder)
    monkeypatch.setattr("bayesmort.report.run.report.write_report", full_disk)
    assert run(file, *QUICK, "--out", vecm.folder).status == 2
    assert contents(vecm.folder) == before


@pytest.mark.slow
def test_ctrl_c_ends_a_fit_and_leaves_earlier_results_whole(file, vecm):
    before = contents(vecm.folder)
    endless = ["--model", "vecm", "--tune", "10000000", "--out", str(vecm.folder)]
    with subprocess.Popen(
        [sys.executable, "-m", "bayesmort", "run", str(file), *endless],
        stderr=subprocess.PIPE,
        env={**os.environ, "FORCE_COLOR": "1", "TERM": "xterm"},
        # A process that was started in the background inherits an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            shown = b""
            while b"0:00:02" not in shown:
                shown = process.stderr.read1()
                assert shown, "the run ended before it was interrupted"
            process.send_signal(signal.SIGINT)
            _, rest = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 130
    assert b"Traceback" not in rest
    assert contents(vecm.folder) == before


def test_help_lists_every_command_without_importing_a_heavy_library():
    code = (
        "import sys; from bayesmort.cli.main import main; main(['--help']);"
        "print({'pymc', 'pandas', 'matplotlib', 'numba'} & set(sys.modules))"
    )
    shown = subprocess.check_output([sys.executable, "-c", code], encoding="utf-8")
    assert all(name in shown for name in COMMANDS)
    assert shown.strip().endswith("set()")
