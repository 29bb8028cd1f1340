"""On a real cluster of local processes, which listens on loopback only."""

import os
import signal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import vcapp
from vcapp.cli import main
from vcapp.process import fit_many

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::vcapp.FitWarning")

QUICK = {"lags": 2, "marginals": "empirical"}


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
        silence_logs=50,
    ) as cluster:
        yield cluster


@pytest.fixture
def killing(cluster):
    """Run something while the worker that finishes the n-th task of that name is killed."""

    def run(work, name, n):
        killed = []

        class Killer(distributed.SchedulerPlugin):
            seen = 0

            def transition(self, key, start, finish, *_, worker=None, **__):
                if (start, finish) == ("processing", "memory") and name in str(key):
                    self.seen += 1
                    if self.seen == n:
                        killed.append(pids[worker])
                        os.kill(pids[worker], signal.SIGKILL)

        with distributed.Client(cluster) as client:
            client.wait_for_workers(2)
            pids = client.run(os.getpid)
            cluster.scheduler.add_plugin(Killer(), name="killer")
            try:
                result = work()
            finally:
                cluster.scheduler.remove_plugin("killer")
        assert len(killed) == 1
        return result

    return run


def test_sampling_survives_a_killed_worker(model, killing, assert_same_trace, tmp_path):
    lazy = model.sample(200_000, 1, chunks=9000)

    def work():
        vcapp.write_trace(lazy, tmp_path / "trace.parquet")
        return lazy.compute()

    assert_same_trace(killing(work, "chunk-", 5), model.sample(200_000, 1))
    assert_same_trace(vcapp.read_trace(tmp_path / "trace.parquet"), model.sample(200_000, 1))


def test_fit_many_survives_a_killed_worker(log, killing, assert_same_model):
    frame = log.assign(user=np.arange(len(log)) % 12)
    wanted = fit_many(frame, "user", **QUICK)

    def work():
        return [fit_many(d, "user", **QUICK) for d in (frame, dd.from_pandas(frame, npartitions=3))]

    for found in killing(work, "in_task", 4):
        pd.testing.assert_frame_equal(found.summary, wanted.summary)
        assert_same_model(found[7], wanted[7])


def test_the_commands_take_an_address(
    model, cluster, tmp_path, monkeypatch, short_head, assert_same_model
):
    monkeypatch.chdir(tmp_path)
    vcapp.save(model, "model.json")
    where = ["--scheduler", cluster.scheduler_address, "--chunks", "3000"]
    for command in "sample model.json -n 9000 --seed 1 -o a.zarr", "fit a.zarr -o b.json --lags 2":
        result = CliRunner().invoke(main, command.split() + where)
        assert result.exit_code == 0, result.output
    assert_same_model(vcapp.load("b.json"), vcapp.fit(model.sample(9000, 1), 2))


def test_one_stream_is_written_from_the_cluster(model, cluster, tmp_path, assert_same_trace):
    with distributed.Client(cluster):
        vcapp.write_trace(model.sample(9000, 1, chunks=1000), tmp_path / "trace.csv")
    assert_same_trace(vcapp.read_trace(tmp_path / "trace.csv"), model.sample(9000, 1))
