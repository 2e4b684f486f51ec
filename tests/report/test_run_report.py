import base64
import html
import re

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli.main import main
from bayesmort.report.run.comparison import comparison_of, verdict

MARKUP = '<blink>R&D $x^2$ "a"'
FEW = ("--draws", "20", "--tune", "60", "--chains", "2")


def report(data, folder, model, *arguments):
    data.to_frame().to_csv(folder / "deaths.csv", index=False)
    options = ["--model", model, "--paths", "100", "--out", str(folder), *arguments]
    options += ["--every-cause"] * (MARKUP in data.causes)
    assert main(["run", str(folder / "deaths.csv"), *options]) in (0, 3)
    return folder / "report.html"


def text_of(path):
    body = path.read_text("utf-8").partition("<body>")[2]
    return html.unescape(re.sub(r"<[^>]*>", " ", body))


def drawings(path):
    found = re.findall(r"svg\+xml;base64,([^\"]*)", path.read_text("utf-8"))
    return [html.unescape(base64.b64decode(each).decode()) for each in found]


@pytest.fixture(scope="module")
def two_causes(population):
    rest = [cause for cause in population.causes if cause != "cancer"]
    return population.select(years=(1990, None)).regroup(causes={MARKUP: rest})


@pytest.mark.parametrize(
    ("model", "section"),
    [
        ("lee-carter", "Lee-Carter parameters"),
        ("heligman-pollard", "Heligman-Pollard parameters"),
        ("cause-logit", "Cause shares and elimination"),
    ],
)
@pytest.mark.slow
def test_each_age_model_has_its_section_and_shows_labels_as_they_are(
    two_causes, tmp_path, browse, model, section
):
    path = report(two_causes, tmp_path, model, "--icd-changes", "1999", "--holdout", "0", *FEW)
    page = browse(path)
    assert page.headings[0] == "Findings"
    assert {section, "Life expectancy", "Forecast by age", "Fit to the data"} < set(page.headings)
    assert any("residuals" in picture["alt"] for picture in page.pictures)
    assert "fades toward a fall of about 1.3% a year" in page.text
    assert "blink" not in page.tags
    assert MARKUP in page.text
    assert any(f">{MARKUP}<" in drawing for drawing in drawings(path))
    assert not re.search(r"\bnan\b|\bNone\b", page.text)


@pytest.mark.slow
def test_the_findings_give_the_figures_of_the_forecast(two_causes, tmp_path):
    text = text_of(report(two_causes, tmp_path, "cause-logit-ml", "--horizon", "6"))
    fit = bm.load(tmp_path / "fit.nc")
    forecast = fit.forecast(6, draws=100, seed=1)
    exposure = two_causes.exposure[-1]
    now = 1e5 * float(two_causes.deaths[-1].sum() / exposure.sum())
    then = 1e5 * float(((forecast.rates[:, -1] * exposure).sum(("age", "cause"))).median())
    then /= float(exposure.sum())
    assert f"fall by {1 - then / now:.0%}, from {now:.0f} in 2019 to {then:.0f} per" in text
    assert f"to {float(forecast.life_expectancy(65)[:, -1].median()):.1f} in 2025" in text
    last = fit.fitted().select(years=(2019, 2019))
    gain = (last.shock({"cancer": 0}).life_expectancy() - last.life_expectancy()).item()
    assert re.search(rf"cancer\s+{gain:.2f}", text)
    scores = pd.read_csv(tmp_path / "scores.csv").groupby("model", sort=False)["crps"].mean()
    ours, rivals = scores.iloc[0], scores.iloc[1:]
    assert (
        f"{rivals.idxmin()}: an error score (CRPS) of {ours:.3g} against {rivals.min():.3g}" in text
    )


@pytest.mark.parametrize(
    ("crps", "words"), [(0.09, "more accurate"), (0.101, "about as accurate"), (0.11, "less acc")]
)
def test_the_verdict_is_against_the_best_baseline(crps, words):
    scores = {"model": ["ours", "weak", "best"], "crps": [crps, 0.5, 0.1], "coverage_90": 0.6}
    text = verdict(pd.DataFrame(scores))
    assert f"was {words}" in text
    assert "baseline, best:" in text
    assert "may be too narrow" in text


@pytest.mark.parametrize("label", ["cancer", "tumours"])
@pytest.mark.slow
def test_part_of_the_deaths_gives_no_life_expectancy(population, tmp_path, label):
    data = population.select(years=(2005, None), ages=(85, None), causes=["cancer"])
    data = data.regroup(causes={label: ["cancer"]})
    text = text_of(report(data, tmp_path, "lee-carter-ml", "--horizon", "1"))
    assert f"death rate from {label}" in text
    assert "life expectancy" not in text.lower()


def test_gaps_and_exceptional_years_move_the_base_year(population, tmp_path):
    data = population.select(years=(2000, None), ages=(75, 80)).total()
    data = data.replace(deaths=data.deaths.where(data.deaths["year"] != 2018, np.nan))
    options = ("--exceptional-years", "2019", "--holdout", "0")
    text = text_of(report(data, tmp_path, "lee-carter-ml", *options))
    assert re.search(r"Life expectancy at age 75 goes from [\d.]+ years in 2017 to", text)
    assert "accuracy was not tested" in text
    assert not re.search(r"\bnan\b", text)


def test_an_ensemble_shows_its_weights(two_causes, tmp_path):
    study = tmp_path / "mix.toml"
    study.write_text(
        '[model]\nname = "ensemble"\nholdouts = []\nprior_weights = [3, 1]\n'
        'members = [{ name = "no-change" }, { name = "johansen", rank = 0 }]'
    )
    text = text_of(report(two_causes, tmp_path, str(study), "--holdout", "0"))
    assert re.search(r"no-change\s+75%.*johansen\s+25%", text, re.DOTALL)


def test_a_section_does_not_repeat_its_finding(two_causes, tmp_path, capsys):
    text = text_of(report(two_causes, tmp_path, "johansen", "--holdout", "0"))
    assert text.count("Johansen's trace test") == 1
    assert "Johansen's trace test" in capsys.readouterr().out


def test_a_joint_report_needs_no_life_table_of_both_sexes(population, tmp_path):
    men = population.select(years=(2000, None), ages=(60, None)).total().to_frame()
    # The women's rates are too low to be taken for all deaths, so they have no life table.
    women = men.assign(sex="female", deaths=men["deaths"] // 6)
    pd.concat([men.assign(sex="male"), women]).to_csv(tmp_path / "land.csv", index=False)
    options = ["--sex", "female,male", "--model", "li-lee", "--paths", "100", "--holdout", "0"]
    assert main(["run", str(tmp_path / "land.csv"), *options, "--out", str(tmp_path)]) == 0
    text = text_of(tmp_path / "report.html")
    assert re.search(r"Life expectancy at 65 in \d+, with its 90% interval, is [^;]* male\.", text)
    assert "Women's lead" not in text


def test_life_expectancy_is_judged_with_and_without_a_pandemic():
    data = bm.datasets.example_population(pandemic=True).total().select(ages=(60, None))
    test = bm.backtest(bm.baselines.LeeCarter(), data, origins=2016, horizon=6, jobs=1)
    finding = comparison_of(test, data.years, {}).findings[-1]
    for text, own in zip(
        finding.split("Without 2020-2022"), (test, test.without_shocks()), strict=True
    ):
        assert f"a CRPS of {own.summary()['life_expectancy_crps'].item():.2f} years" in text
