"""The examples and the manual's code run, and the manual leaves nothing out."""

import json
import re
import runpy
import shlex
from pathlib import Path

import matplotlib
import pytest
import typer.main

import bayesmort as bm
from bayesmort.cli.main import application, main
from bayesmort.studies.study import read_study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.stem)
@pytest.mark.slow
def test_an_example_runs_without_a_warning_and_prints_its_results(script, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(r"\d", capsys.readouterr().out)


@pytest.mark.parametrize(
    "page",
    ["README.md", *(f"docs/{x}.md" for x in ("guide", "api", "joint", "conditions", "terms"))],
)
def test_the_code_of_a_page_runs_in_order(page):
    assert blocks(page, "python")
    session = {}
    for number, code in enumerate(blocks(page, "python"), 1):
        exec(compile(code, f"{page}, block {number}", "exec"), session)
    if page == "docs/guide.md":
        # `run` would only repeat the fits above, so a baseline stands in for its model. The last
        # block is that of tests/cli/test_pension_commands.py.
        first, *later = "".join(blocks(page, "sh")[:-1]).replace("\\\n", "").splitlines()
        for command in (*later, f"{first} --model no-change"):
            assert main(shlex.split(command)[1:]) == 0
        deaths = session["data"].deaths
        assert bm.load("fit.nc").data.deaths.reindex_like(deaths).equals(deaths)


def test_the_notebook_goes_from_a_file_to_a_reserve():
    session = {}
    for cell in json.loads(text_of("examples/file_to_reserve.ipynb"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), session)
    assert session["fit"].converged
    assert "converged: R-hat" in session["fit"]._repr_html_()
    assert "<li>Treated as a passing shock" in session["fit"]._repr_html_()
    assert session["fit"].shock_years == (2020, 2021, 2022)
    assert 10 < session["valuation"].best_estimate / 8.1e6 < 16


def test_the_sample_study_is_valid():
    Path("study.toml").write_text(*blocks("docs/commands.md", "toml"), encoding="utf-8")
    assert read_study("study.toml").model == bm.LeeCarter(rank=1, priors={"loading_scale": 0.2})


def test_the_commands_page_has_every_option_and_no_other():
    commands = typer.main.get_command(application()).commands.values()
    flags = {flag for c in commands for p in c.params for flag in (*p.opts, *p.secondary_opts)}
    flags = {flag for flag in flags if flag.startswith("--")} | {"--help", "--version", "--define"}
    assert set(re.findall(r"--[a-z][a-z-]*", text_of("docs/commands.md"))) == flags


def test_the_api_page_has_every_public_name():
    modules = (bm, bm.actuarial, bm.baselines, bm.cointegration, bm.datasets, bm.plots, bm.studies)
    public = {name for module in modules for name in module.__all__} - {"__version__"}
    quoted = " ".join(re.findall(r"`([^`\n]+)`", text_of("docs/api.md")))
    assert public - set(re.findall(r"\w+", quoted)) == set()


def test_every_link_between_pages_leads_somewhere():
    broken = [
        (page.name, target)
        for page in PAGES
        for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", text_of(page))
        if not (page.parent / target).exists()
    ]
    assert broken == []
