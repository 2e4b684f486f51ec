import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli.main import main

UK = bm.datasets.uk_indices("male")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run the command in a temporary folder; gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def command(line):
        status = main(["cointegration", *line.split(), "--out", "out"])
        return status, *capsys.readouterr()

    return command


@pytest.mark.slow
def test_one_table_gets_the_papers_tables_and_the_bayesian_answer(run, tmp_path, browse):
    table = UK[["circulatory", "respiratory"]].rename(columns={"respiratory": "<b>$lungs"})
    table.to_csv("uk.csv", sep=";", decimal=",")
    status, printed, _ = run("uk.csv --trend TC --var-order 1 --rank 1 --stationary none")
    assert status == 0
    assert "2.012 (" in printed  # ADF, in Table 5 of Passannante (2013-14).
    assert "Statistic    10%     5%   2.5%     1%" in printed

    tests = pd.read_csv("out/tests.csv").groupby("test")
    expected = bm.cointegration.johansen(table, 1, "restricted-trend").trace
    np.testing.assert_allclose(tests.get_group("trace")["statistic"], expected)
    assert tests.get_group("posterior rank probability")["statistic"].sum() == pytest.approx(1)
    paths = pd.read_csv("out/trends.csv").query("name == 'circulatory'").groupby("quantity")
    parts = [paths.get_group(name)["value"].to_numpy() for name in ("permanent", "transitory")]
    np.testing.assert_allclose(sum(parts), UK["circulatory"], atol=1e-6)

    page = browse(tmp_path / "out" / "report.html")
    assert page.headings[0] == "Findings"
    assert "tied by 1 relation" in page.text
    assert "The bands come from a Bayesian fit at rank 1" in page.text
    assert "<b>$lungs" in page.text
    assert len(page.pictures) == 5


@pytest.mark.slow
def test_files_are_compared_each_with_its_own_icd_changes(run):
    data = {}
    for name, sex, changes in (("north", "female", [1968, 1979]), ("south", "male", [1999])):
        frame = bm.datasets.example_population(sex).to_frame()
        frame.to_csv(f"{name}.csv", index=False)
        data[name] = bm.read(frame, icd_changes=changes, causes=["cancer", "circulatory"])
    status, printed, _ = run(
        "north.csv south.csv --causes cancer,circulatory --icd-changes 1999 --no-bayes --rank 0 "
        "--stationary none --icd-changes-of north=1968,1979 --bootstrap 99"
    )
    analyses = {
        k: bm.cointegration.analyze(v, rank=0, stationary=(), bootstrap=99, seed=1)
        for k, v in data.items()
    }
    expected = bm.cointegration.common_trends(analyses, bootstrap=99, seed=1).analysis.rank_tests
    found = pd.read_csv("out/tests.csv").query(
        "population == 'Across populations' and test == 'bootstrap trace'"
    )
    assert status == 0
    np.testing.assert_allclose(
        found[["statistic", "p_value"]], expected.table()[["statistic", "p_value"]]
    )
    assert "leading trends of the 2 populations" in printed


def test_a_population_without_a_trend_does_not_cost_the_others_their_results(run):
    UK[["cancer"]].to_csv("uk.csv")
    noise = np.random.default_rng(0).standard_normal((200, 1))
    pd.DataFrame(noise).rename_axis("year").set_axis(["flat"], axis=1).rename(
        lambda y: y + 1800
    ).to_csv("noise.csv")
    status, printed, errors = run("uk.csv noise.csv")
    assert status == 0
    assert "noise has no stochastic trend" in errors
    assert "Only cancer has a unit root" in printed
    assert "a VAR in levels describes them" in printed


def test_a_fit_that_does_not_converge_is_reported(run, tmp_path):
    status, _, errors = run("--causes cancer,other --rank 0 --draws 20 --tune 20 --chains 2")
    assert status == 3
    assert "did not converge" in errors
    assert "did not converge" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (UK[:10], "", "Too few years"),
        (UK.assign(cancer=1), "", "is constant"),
        (UK.assign(twin=UK["cancer"]), "", "duplicates"),
        (UK, "--rank 7", "only 6 series"),
        (UK, "--trend linear", "Unknown trend"),
        (UK, "--ages 25-", "does not apply"),
        (UK, "--icd-changes-of japan=1995", "Unknown name"),
        (pd.concat([UK, UK[-1:]]), "", "line 62: this year comes twice"),
        (UK.assign(cancer="high"), "", "line 2, column 'cancer'"),
    ],
)
def test_bad_input_gets_one_message_and_no_files(run, tmp_path, table, options, message):
    table.to_csv("table.csv")
    status, printed, errors = run(f"table.csv {options}")
    assert (status, printed, errors.count("\n")) == (2, "", 1)
    assert message in errors
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_page_says_that_the_tests_leave_a_pandemic_out(run, tmp_path, browse):
    bm.datasets.example_population(pandemic=True).to_frame().to_csv("deaths.csv", index=False)
    status, _, errors = run("deaths.csv --causes cancer,other --no-bayes")
    assert status == 0
    for text in (errors, browse(tmp_path / "out" / "report.html").text):
        assert text.count("leaves out 2020-2022") == 1
