"""The examples run, and the manual leaves nothing out. `make docs` runs the manual's own code."""

import json
import pkgutil
import re
import runpy
from pathlib import Path

import matplotlib
import pytest
import typer.main

import bayesmort as bm
from bayesmort.cli.main import application, main
from bayesmort.studies.study import read_study
from manual.options import options_table
from manual.pages import MARK, run_page

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]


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


def test_a_page_is_run_in_order_and_shows_what_a_notebook_would():
    Path("page.md").write_text(
        "```python\nimport bayesmort as bm\nprint('<a>')\n```\n"
        "```python\nforecast = bm.baselines.NoChange().fit(bm.datasets.example_population())"
        ".forecast(3)\nbm.plots.fan(forecast)\nforecast.summary().head(1)\n```\n"
        "```sh\npip install nothing\n```\n"
        "```sh\nbayesmort run --model no-change --holdout 0\n```\n"
    )
    first, second, skipped, command = run_page(Path("page.md").resolve())
    assert first.html == "<pre>&lt;a&gt;</pre>"
    assert re.match("<img .*<table", second.html)
    assert not skipped.html
    assert list(command.reports) == ["out/report.html"]


def test_the_start_and_every_guide_are_run_when_the_site_is_built():
    pages = [ROOT / "docs/start.md", *ROOT.glob("docs/guides/*.md")]
    assert len(pages) == 6
    assert all(MARK in text_of(page) and blocks(page, "python") for page in pages)


@pytest.mark.slow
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
    Path("study.toml").write_text(*blocks("docs/reference/commands.md", "toml"), encoding="utf-8")
    assert read_study("study.toml").model == bm.LeeCarter(rank=1, priors={"loading_scale": 0.2})


def test_the_manual_has_every_option_of_a_command_and_no_other():
    commands = typer.main.get_command(application()).commands.values()
    flags = {flag for c in commands for p in c.params for flag in (*p.opts, *p.secondary_opts)}
    flags = {flag for flag in flags if flag.startswith("--")} | {"--help", "--version", "--define"}
    listed = re.findall(r"<!-- options: (\w+) -->", text_of("docs/reference/commands.md"))
    text = " ".join([*map(options_table, listed), *map(text_of, ROOT.glob("docs/**/*.md"))])
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text)) == flags


def test_the_python_reference_has_every_public_name():
    modules = (bm, bm.actuarial, bm.baselines, bm.cointegration, bm.datasets, bm.plots, bm.studies)
    public = {getattr(module, name) for module in modules for name in module.__all__}
    paths = re.findall(r"::: (\S+)", " ".join(map(text_of, ROOT.glob("docs/api/*.md"))))
    assert public - {*map(pkgutil.resolve_name, paths), *modules, bm.__version__} == set()


@pytest.mark.parametrize(
    "model", [bm.LeeCarter, bm.CBD, bm.CauseLogit, bm.HeligmanPollard, bm.VECM, bm.Joint]
)
def test_a_models_page_has_all_its_priors(model):
    text = text_of(f"docs/models/{model.name}.md")
    for page in re.findall(r"<!-- table: (\S+)#priors -->", text):
        text += text_of(f"docs/models/{page}").partition("## Priors")[2]
    assert model.default_priors().keys() - set(re.findall(r"`(\w+)`", text)) == set()


def test_the_changelog_the_citation_and_the_command_have_one_version(capsys):
    main(["--version"])
    assert capsys.readouterr().out.split() == ["bayesmort", bm.__version__]
    assert re.search(r"^## (.*)", text_of("CHANGELOG.md"), re.MULTILINE)[1] == bm.__version__
    assert f"\nversion: {bm.__version__}\n" in text_of("CITATION.cff")


def test_every_link_between_pages_leads_somewhere():
    broken = [
        (page.name, target)
        for page in PAGES
        for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", text_of(page))
        if not (page.parent / target).exists()
    ]
    assert broken == []
