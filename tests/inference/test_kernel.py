import math
import os
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesmort.engine.elementary_kernel import exp, log

SCRIPT = (
    "from bayesmort.engine.elementary_kernel import exp;"
    "print(round(exp(1.0), 9), sum(exp.stats.cache_hits.values()))"
)
FIT = (
    "import bayesmort as bm;"
    "fit = bm.VECM().fit(bm.datasets.example_population(), seed=1, draws=20, tune=30, chains=1);"
    "print(*fit.posterior['Sigma'].data[0, -1, 0])"
)


@given(st.floats(-700, 700))
def test_exp_matches_the_c_library(x):
    assert exp(x) == pytest.approx(math.exp(x), rel=1e-13, abs=0)


@given(st.floats(1e-300, 1e300) | st.floats(0.5, 2))
def test_log_matches_the_c_library(x):
    assert log(x) == pytest.approx(math.log(x), rel=1e-14, abs=1e-15)


def run_together(count, cache, script=SCRIPT):
    """What each of `count` simultaneous processes computes, and how often it hits the cache."""
    environment = {**os.environ, "BAYESMORT_CACHE": str(cache)}
    command = [sys.executable, "-c", script]
    processes = [
        subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)
        for _ in range(count)
    ]
    return [process.communicate()[0].split() for process in processes]


@pytest.mark.slow
def test_the_cache_survives_concurrent_use_and_damage(tmp_path):
    assert [value for value, _ in run_together(3, tmp_path)] == ["2.718281828"] * 3
    (entry,) = tmp_path.rglob("*.nbc")
    assert run_together(1, tmp_path) == [["2.718281828", "1"]]
    entry.write_bytes(entry.read_bytes()[:-100])
    assert run_together(1, tmp_path) == [["2.718281828", "0"]]
    assert run_together(1, tmp_path) == [["2.718281828", "1"]]


@pytest.mark.slow
def test_a_seed_gives_the_same_draws_from_new_and_from_cached_kernels(tmp_path):
    (new,), (cached,) = (run_together(1, tmp_path, FIT) for _ in range(2))
    assert len(new) == 6
    assert new == cached


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path):
    (tmp_path / "file").touch()
    assert run_together(1, tmp_path / "file") == [["2.718281828", "0"]]


def test_kernels_do_without_numbas_undocumented_option(tmp_path):
    script = (
        "import numba, numpy as np;"
        "del numba.core.cpu.CPUTargetOptions;"
        "from bayesmort.engine.whitening_kernel import dot;"
        "print(dot(np.arange(3.0), np.ones(3)), '_nrt' in dot.targetoptions)"
    )
    assert run_together(1, tmp_path, script) == [["3.0", "False"]]
