"""Backtests on other processes, and on a Dask cluster on loopback."""

import os
import socket
import threading
from dataclasses import dataclass
from pathlib import Path

import dask
import pytest
from distributed import LocalCluster
from pandas.testing import assert_frame_equal

import bayesmort as bm
from bayesmort.baselines import LiLee, NoChange
from bayesmort.evaluation.workers import meanwhile

RUN = {"origins": [2000, 2005, 2010, 2015], "horizon": 4, "draws": 100}


@pytest.fixture(scope="module")
def in_process(population):
    return bm.backtest(NoChange(), population, jobs=1, **RUN)


def killed_once(marker):
    """A no-change model whose first fit up to 2010 has its process killed."""
    caller = os.getpid()

    @dataclass(frozen=True)
    class Killed(NoChange):
        def fit(self, data, *, seed, progress):
            assert os.getpid() != caller
            if data.years[-1] == 2010 and not Path(marker).exists():
                Path(marker).touch()
                os.kill(os.getpid(), 9)
            return NoChange().fit(data)

    return Killed()


@pytest.mark.slow
def test_a_killed_process_costs_one_fit(population, in_process, tmp_path):
    with pytest.warns(bm.BayesmortWarning, match="1 of 4.*up to 2010: The process.*was lost"):
        test = bm.backtest(killed_once(tmp_path / "killed"), population, jobs=2, **RUN)
    others = in_process.cells.query("origin != 2010").reset_index(drop=True)
    assert_frame_equal(test.cells, others, check_exact=True)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_scores(population, in_process, tmp_path):
    model, out = killed_once(tmp_path / "killed"), tmp_path / "fits"
    sexes = [bm.datasets.example_population(sex).total() for sex in ("female", "male")]
    with (
        dask.config.set({"temporary-directory": str(tmp_path)}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
    ):
        test = bm.backtest(model, population, scheduler=cluster.scheduler_address, out=out, **RUN)
        together = bm.backtest(LiLee(), sexes, scheduler=cluster.scheduler_address, **RUN)
    assert_frame_equal(together.cells, bm.backtest(LiLee(), sexes, jobs=1, **RUN).cells)
    assert (tmp_path / "killed").exists()
    assert_frame_equal(test.cells, in_process.cells, check_exact=True)
    resumed = bm.backtest(NoChange(), population, jobs=1, out=out, **RUN)
    assert set(resumed.fits["status"]) == {"resumed"}


def test_a_scheduler_that_does_not_answer_is_named(population):
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(bm.SpecificationError, match=f"Cannot reach .* at {address}"):
            bm.backtest(NoChange(), population, scheduler=address, **RUN)


def test_a_job_runs_meanwhile_or_else_here():
    here, lock = os.getpid(), threading.Lock()
    with meanwhile(os.getpid) as result:
        assert result() != here
    with meanwhile(lambda: lock and os.getpid()) as result:  # A lock cannot be sent.
        assert result() == here
    with meanwhile(lambda: here if os.getpid() == here else os._exit(1)) as result:
        assert result() == here
