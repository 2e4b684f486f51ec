"""`bayesmort check`, and the data options that every command shares."""

import shlex
import subprocess
import sys

import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli.main import main
from bayesmort.cli.options import DataOptions
from tests.data.writers import assert_same, random_data, saved

DATA = random_data()
TIDY = DATA.to_frame()


def test_check_says_what_was_read_assumed_and_missing(tmp_path, capsys):
    unknown = TIDY.head(1).assign(age="unknown", deaths=7)
    path = saved(tmp_path / "t.csv", pd.concat([TIDY.drop(7), unknown]))
    assert main(["check", str(path)]) == 0
    out, err = capsys.readouterr()
    assert "t.csv (table, long)" in out
    assert "Warnings\n  - 1 cell has no row" in out
    assert "Assumed\n  - Deaths of unknown age (7 in all)" in out
    assert "Missing\n  - cancer: 1 in 2000, at age 1-4." in out
    assert not err


def test_the_tidy_copy_and_its_options_give_the_same_data(tmp_path, capsys):
    path, copy = saved(tmp_path / "t.csv", TIDY), tmp_path / "copy.csv"
    options = ["--ages", "1-15", "--icd-changes", "2001,cancer=2002", "--to", str(copy)]
    assert main(["check", str(path), *options]) == 0
    assert_same(bm.read(copy), DATA.select(ages=(1, 15)))
    assert shlex.split(capsys.readouterr().out.splitlines()[-1])[-2:] == options[2:4]


def test_no_label_in_the_tidy_copy_is_a_formula(tmp_path):
    path, copy = saved(tmp_path / "t.csv", TIDY.replace("cancer", "=1+1")), tmp_path / "copy.csv"
    assert main(["check", str(path), "--to", str(copy)]) == 0
    assert [c for c in pd.read_csv(copy)["cause"].unique() if "1+1" in c] == ["'=1+1"]


@pytest.mark.slow
def test_check_imports_no_sampler(tmp_path):
    code = (
        "import sys; from bayesmort.cli.main import main; status = main(['check', sys.argv[1]]);"
        "print(status, {'pymc', 'pytensor', 'nutpie', 'numba'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, saved(tmp_path / "t.csv", TIDY)]
    assert subprocess.check_output(command, encoding="utf-8").endswith("0 set()\n")


def test_check_does_not_overwrite_its_input(tmp_path):
    path = saved(tmp_path / "t.csv", TIDY)
    assert main(["check", str(path), "--years", "2000", "--to", str(path)]) == 2
    assert_same(bm.read(path), DATA)


def test_two_sexes_and_none_chosen(tmp_path, capsys):
    path = saved(tmp_path / "t.csv", pd.concat([TIDY, TIDY.assign(sex="male")]))
    assert main(["check", str(path)]) == 2
    out, err = capsys.readouterr()
    assert not out
    assert len(err.splitlines()) == 1
    assert "--sex female" in err
    assert [d.sex for d in DataOptions(sex="female,male").read_each(path)] == ["female", "male"]


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("years", "1950-2016", (1950, 2016)),
        ("years", "-2016", (None, 2016)),
        ("ages", "25-", (25, None)),
        ("ages", "25+", (25, None)),
        ("ages", "0", (0, 0)),
        ("causes", "cancer, Flu (J09,J10)", ["cancer", "Flu (J09,J10)"]),
        ("icd_changes", "none", []),
        ("icd_changes", "1968,a=1984,a=1993", {"all": [1968], "a": [1984, 1993]}),
        ("exceptional_years", "1918,2020-2022", [1918, 2020, 2021, 2022]),
        ("age_groups", "0,1,5,10,...,25", [0, 1, 5, 10, 15, 20, 25]),
        ("groups", ["a=C33,C34", "a=09B:B101"], {"a": ["C33", "C34", "09B:B101"]}),
        ("columns", ["deaths=Obs"], {"deaths": "Obs"}),
    ],
)
def test_option_syntax(name, text, value):
    assert DataOptions(**{name: text}).keywords() == {name: value}


@pytest.mark.parametrize(
    "options",
    [
        {"years": "2016-1950"},
        {"ages": "old"},
        {"icd_changes": "79"},
        {"icd_changes": "a=1984,1993"},
        {"age_groups": "0,...,85"},
        {"columns": ["Obs"]},
        {"sex": "female,male"},
    ],
)
def test_a_bad_option_is_named(options):
    flag = "--" + next(iter(options)).replace("_", "-").removesuffix("s")
    with pytest.raises(bm.SpecificationError, match=flag):
        DataOptions(**options).keywords()


def test_the_options_apply_to_the_bundled_population(population):
    data = DataOptions(years="1970-").read(None, {"years": (1960, None), "causes": ["cancer"]})
    assert_same(data, population.select(years=(1970, None), causes="cancer"))
    assert (data.icd_changes, data.label) == ((1979, 1999), population.label)
