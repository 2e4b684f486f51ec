"""Random data, written in each layout, are read back unchanged."""

import gzip

import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import bayesmort as bm
from tests.data import writers
from tests.data.writers import assert_same, random_data, saved

SEEDS = st.integers(0, 2**32)
AGES = st.sampled_from([(0, 1, 5, 10, 15), (60, 61, 62, 63), (25, 35, 45), (0, 5, 65)])
CAUSES = st.sampled_from([("cancer", "other"), ("a, b", "Grippe é", "z9", "z10"), ("all",)])


def few(examples):
    """Shrinking a seed tells nothing, and would write and read hundreds of files."""
    return settings(max_examples=examples, phases=[Phase.generate])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return lambda: tmp_path_factory.mktemp("case")


def wide(frame, across, values):
    labels = [name for name in ("year", "age", "cause") if name in frame and name != across]
    return frame.pivot(index=labels, columns=across, values=values).reset_index()


def tables(data, layout):
    """The deaths, and the exposures if they are apart."""
    tidy = data.to_frame()
    sizes = tidy.drop_duplicates(["year", "age"])[["year", "age", "exposure"]]
    if layout == "long":
        return tidy, None
    if layout == "long apart":
        return tidy.drop(columns="exposure"), sizes
    if layout == "cause":
        return wide(tidy, "cause", "deaths").merge(sizes), None
    if layout == "measure":
        return tidy.melt(["year", "sex", "age", "cause"], var_name="measure"), None
    across = layout.split()[0]
    deaths, exposure = wide(tidy, across, "deaths"), wide(sizes, across, "exposure")
    if layout.endswith("together"):
        return pd.concat([deaths, exposure.assign(cause="Population")]), None
    return deaths, exposure


def write(frame, path):
    frame = frame.rename(columns=str)
    match path.suffix:
        case ".xlsx":
            frame.to_excel(path, index=False)
        case ".parquet":
            frame.to_parquet(path)
        case ".tsv":
            frame.to_csv(path, index=False, sep="\t", encoding="utf-16")
        case ".txt":
            frame.to_csv(path, index=False, sep=";", decimal=",", encoding="cp1252")
        case ".gz":
            path.write_bytes(gzip.compress(frame.to_csv(index=False).encode()))
        case _:
            frame.to_csv(path, index=False, encoding="utf-8-sig")
    return path


@pytest.mark.parametrize(
    "layout",
    ["long", "long apart", "cause", "measure", "age", "year", "age together", "year together"],
)
@few(4)
@given(
    seed=SEEDS,
    ages=AGES,
    causes=CAUSES,
    suffix=st.sampled_from([".csv", ".tsv", ".txt", ".gz", ".xlsx", ".parquet"]),
)
def test_own_tables(folder, layout, seed, ages, causes, suffix):
    data, here = random_data(seed, ages=ages, causes=causes, whole=False), folder()
    deaths, exposure = (
        None if table is None else write(table.sample(frac=1, random_state=1), here / (n + suffix))
        for n, table in zip("ab", tables(data, layout), strict=True)
    )
    assert_same(bm.read(deaths, exposure=exposure), data)


@few(3)
@given(seed=SEEDS, ages=st.sampled_from([range(111), (0, 1, *range(5, 111, 5))]))
def test_hmd(folder, seed, ages):
    data, here = random_data(seed, ages=ages, causes=["all"], whole=False), folder()
    saved(here / "a", writers.hmd_text(data))
    saved(here / "b", writers.hmd_text(data, "Exposure to risk"))
    assert_same(bm.read(here, sex="F"), data)


@pytest.mark.parametrize("agf", writers.HCD_AGES)
@few(2)
@given(seed=SEEDS)
@pytest.mark.slow
def test_hcd(folder, agf, seed):
    data, here = random_data(seed, ages=writers.HCD_AGES[agf], whole=False), folder()
    deaths, exposure = writers.hcd_frames(data, agf)
    assert_same(bm.read(saved(here / "d", deaths), exposure=saved(here / "e", exposure)), data)


@pytest.mark.parametrize(
    ("name", "frmat"), list(zip(writers.WHO_ITEMS, writers.WHO_AGES, strict=True))
)
@few(2)
@given(seed=SEEDS)
def test_who(folder, name, frmat, seed):
    data, here = random_data(seed, years=2, ages=writers.WHO_AGES[frmat]), folder()
    deaths, pop = writers.who_texts(data, name, frmat)
    writers.zipped(here / "a.zip", {"Morticd": deaths})
    writers.zipped(here / "b.zip", {"pop": pop})
    assert_same(bm.read(here, country="sweden"), data)


@few(3)
@given(seed=SEEDS, delimiter=st.sampled_from("\t,"))
def test_wonder(folder, seed, delimiter):
    data = random_data(seed)
    found = bm.read(saved(folder() / "a.xls", writers.wonder_text(data, delimiter=delimiter)))
    assert_same(found, data)
    assert found.sex == "female"
