import asyncio
import json
import os
import signal
import socket
import subprocess
import sys

import pandas as pd
import pytest
import torch

from tests.interrupting import (
    PATIENCE,
    at_step,
    die,
    finished,
    fork,
    needs_fork,
    no_reports,  # noqa: F401
    once,
    tables,
    tiny,
    wait_until,
)
from unspoken.checkpoint import read_checkpoint
from unspoken.cli.main import main
from unspoken.runs import executors

pytestmark = needs_fork

_LOOPBACK = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def loso(tmp_path_factory):
    """Its folds wait for their source models, so the order of work matters."""
    return ["loso", tiny(tmp_path_factory.mktemp("config"))]


@pytest.fixture(scope="module")
def serial(loso, tmp_path_factory):
    run = tmp_path_factory.mktemp("serial")
    assert main([*loso, f"--output={run}"]) == 0
    return tables(run)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setenv("UNSPOKEN_SAVE_SECONDS", "0")
    return tmp_path / "run"


class Cluster:
    """A Dask scheduler and its workers, each a process."""

    def __init__(self, folder):
        self.distributed, self.folder, self.workers = pytest.importorskip("distributed"), folder, []
        self.scheduler = self._serve("scheduler", lambda: self.distributed.Scheduler(port=0, **_LOOPBACK))
        self.address = (folder / "scheduler").read_text()

    def add_worker(self, prepare=lambda patch: None):
        def worker():
            prepare(pytest.MonkeyPatch())
            options = {"nthreads": 1, "memory_limit": 0, "local_directory": str(self.folder), **_LOOPBACK}
            return self.distributed.Worker(self.address, **options)

        self.workers.append(self._serve(f"worker{len(self.workers)}", worker))

    def _serve(self, name, make):
        async def serve():
            async with make() as server:
                (self.folder / ".address").write_text(server.address)
                (self.folder / ".address").replace(self.folder / name)
                await server.finished()

        process = fork(lambda: asyncio.run(serve()))
        wait_until(lambda: (self.folder / name).exists() or process.exitcode is not None)
        return process


@pytest.fixture
def cluster(tmp_path, run):
    cluster = Cluster(tmp_path)
    yield cluster
    for process in (*cluster.workers, cluster.scheduler):
        process.kill()
        process.join()


def _closed_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _note_process(folder):
    return at_step(lambda: (folder / f"{os.getpid()}.pid").touch(), epoch=0)


def test_two_local_processes_give_the_serial_predictions(cli, loso, serial, run, monkeypatch):
    _note_process(run.parent)(monkeypatch)
    cli(*loso, "--jobs=2", f"--output={run}")
    assert tables(run) == serial
    trained_in = {int(path.stem) for path in run.parent.glob("*.pid")}
    assert trained_in and os.getpid() not in trained_in


def test_a_killed_local_worker_is_replaced(cli, loso, serial, run, monkeypatch):
    at_step(once(run.parent / "killed", die), epoch=1, fit=2)(monkeypatch)
    cli(*loso, "--jobs=2", f"--output={run}")
    assert (run.parent / "killed").exists() and tables(run) == serial


def test_workers_that_keep_dying_end_the_run_with_advice(cli, loso, run, monkeypatch):
    at_step(die, epoch=0)(monkeypatch)
    assert "Run again with --jobs 1" in cli(*loso, "--jobs=2", f"--output={run}", fails=True).err


@pytest.mark.parametrize(
    ("config", "n_waiting", "expected"),
    [({}, 20, (8, 1)), ({}, 3, (3, 1)), ({}, 1, (1, 12)), ({"jobs": 3}, 20, (3, 4)), ({"jobs": 24}, 30, (24, 1))],
)
def test_twelve_cores_are_shared_out(monkeypatch, config, n_waiting, expected):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 12)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    assert executors.share_out(config, n_waiting) == expected


def _gpu_of_this_worker(barrier):
    barrier.parent.joinpath(f"{os.getpid()}.pid").touch()
    wait_until(lambda: len(list(barrier.parent.glob("*.pid"))) == 3)
    return os.environ["CUDA_VISIBLE_DEVICES"]


@pytest.mark.parametrize(("devices", "seen"), [(1, ["5", "5", "7"]), ([1], ["5,7"] * 3)])
def test_workers_take_the_visible_gpus_in_turn_unless_one_is_named(monkeypatch, run, devices, seen):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(executors, "_can_fork", lambda threads: True)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5,7")
    with executors._local_pool(3, 1, devices) as pool:
        assert sorted(pool.map(_gpu_of_this_worker, [run] * 3)) == seen


def test_dask_gives_the_serial_predictions(cli, loso, serial, run, cluster):
    for _ in range(2):
        cluster.add_worker(_note_process(run.parent))
    cli(*loso, f"--cluster={cluster.address}", f"--output={run}")
    assert tables(run) == serial
    assert {int(path.stem) for path in run.parent.glob("*.pid")} == {worker.pid for worker in cluster.workers}


def test_dask_gives_them_when_a_worker_is_killed_in_a_fit(cli, loso, serial, run, cluster):
    for _ in range(2):
        cluster.add_worker(at_step(once(run.parent / "killed", die), epoch=1, fit=2))
    cli(*loso, f"--cluster={cluster.address}", f"--output={run}")
    assert {worker.exitcode for worker in cluster.workers} == {None, -signal.SIGKILL}
    assert tables(run) == serial


def test_a_lost_scheduler_is_named_and_the_run_goes_on_without_it(cli, loso, serial, run, cluster):
    cluster.add_worker(at_step(lambda: os.kill(cluster.scheduler.pid, signal.SIGKILL), epoch=1, fit=2))
    err = cli(*loso, f"--cluster={cluster.address}", f"--output={run}", fails=True).err
    assert f"Lost the Dask scheduler at {cluster.address}" in err and finished(run)
    cli(*loso, f"--output={run}")
    assert tables(run) == serial


def test_a_worker_without_the_shared_disk_says_so(cli, loso, run, cluster):
    cluster.add_worker(lambda patch: patch.setattr("pathlib.Path.is_file", lambda path: False))
    err = cli(*loso, f"--cluster={cluster.address}", f"--output={run}", fails=True).err
    assert f"A worker cannot see {run}" in err


def test_results_that_do_not_arrive_are_not_left_out_silently(cli, loso, run, cluster, monkeypatch):
    monkeypatch.setattr(executors, "_SECONDS_TO_APPEAR", 0)
    cluster.add_worker(lambda patch: patch.setattr("unspoken.runs.worker.run_job", lambda *args: None))
    err = cli(*loso, f"--cluster={cluster.address}", f"--output={run}", fails=True).err
    assert f"the results are not in {run}" in err and not (run / "summary.json").exists()


def test_no_scheduler(cli, loso, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "_SECONDS_TO_CONNECT", 0.2)
    address = f"tcp://127.0.0.1:{_closed_port()}"
    assert f"No Dask scheduler answers at {address}" in cli(*loso, f"--cluster={address}", fails=True).err


def test_ddp_counts_each_trial_once(cli, run, tmp_path):
    # Three classes give odd numbers of trials, which a distributed sampler would pad with repeats.
    args = [tiny(tmp_path), "--dataset.n_classes=3", "--dataset.n_subjects=1", "--test_fraction=0.25"]
    args.append("--data.val_fraction=0.33")
    loopback = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(_closed_port()), "GLOO_SOCKET_IFNAME": "lo"}
    ddp = ["--trainer.devices=2", "--trainer.strategy=ddp", f"--output={run}"]
    done = subprocess.run(
        [sys.executable, "-m", "train", "fit", *args, *ddp],
        env=os.environ | loopback,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert done.stdout.count("Results:") == 1

    cli("fit", *args, "--output=alone")
    assert tables(run)["folds/fit/metrics.csv"] != tables(tmp_path / "alone")["folds/fit/metrics.csv"]

    split, rows = read_checkpoint(run)["split"], pd.read_csv(run / "predictions.csv")
    assert len(split["test"]) % 2 == len(split["val"]) % 2 == 1
    assert sorted(rows["trial"]) == sorted(split["test"])
    summary = json.loads((run / "summary.json").read_text())
    assert summary["overall"]["accuracy"] == pytest.approx((rows["label"] == rows["predicted"]).mean())

    # The loss that both processes stopped on is the loss of each validation trial once, in one process.
    cli("validate", f"--ckpt_path={run}", "--output=validated.csv")
    validated = pd.read_csv("validated.csv")
    loss = -torch.tensor([row[f"p_{row['label']}"] for _, row in validated.iterrows()]).log().mean()
    assert pd.read_csv(run / "folds/fit/metrics.csv")["val_loss"].min() == pytest.approx(float(loss), abs=1e-5)


def test_folds_are_not_spread_over_devices(cli, loso):
    assert "use --jobs N" in cli(*loso, "--trainer.devices=2", fails=True).err
