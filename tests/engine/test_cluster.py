"""A real scheduler and two worker processes on loopback, started here."""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import tifffile

from imgreal.engine.cluster import connect
from imgreal.errors import ImgrealError

distributed = pytest.importorskip("distributed")

ON_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, {}

    def start(self, name, role, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *ON_LOOPBACK, *options]
        with (self.folder / f"{name}.log").open("w") as log:
            self.processes[name] = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)

    def connect(self):
        contact = self.folder / "scheduler.json"
        self.start("scheduler", "scheduler", "--port", "0", "--scheduler-file", str(contact))
        while not (contact.exists() and contact.read_text().endswith("}")):
            assert self.processes["scheduler"].poll() is None
            time.sleep(0.05)
        self.address = json.loads(contact.read_text())["address"]
        self.client = distributed.Client(self.address, set_as_default=False)
        return self.client

    def fill(self):
        self.processes = {name: process for name, process in self.processes.items() if process.poll() is None}
        while len(self.processes) < 3:
            name = f"worker{time.time_ns()}"
            self.start(name, "worker", self.address, "--name", name, "--nthreads", "1", "--no-nanny")
        self.client.wait_for_workers(2, timeout=120)

    def kill_a_busy_worker(self, finished):
        """Return whether one was caught at its work before ``finished()``."""
        workers = self.client.scheduler_info()["workers"]
        while not finished():
            for address, tasks in self.client.processing().items():
                if tasks:
                    self.stop(workers[address]["name"])
                    return True
            time.sleep(0.01)
        return False

    def stop(self, name):
        process = self.processes.pop(name)
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    started = Cluster(tmp_path_factory.mktemp("cluster"))
    try:
        with started.connect():
            yield started
    finally:
        for name in list(started.processes):
            started.stop(name)


@pytest.mark.parametrize("kill", [False, True])
@pytest.mark.parametrize("work", ["files", "tiles"])
def test_results_equal_the_local_ones(run, stack, tmp_path, cluster, listing, monkeypatch, work, kill):
    monkeypatch.chdir(tmp_path)  # the workers stay in another folder
    if work == "files":
        for name in "abcd":
            stack(f"raw/{name}.tif", (8, 48, 48))
        source, target, options = "raw", ".", ()
    else:
        stack("large.tif", (8, 128, 128))
        source, target, options = "large.tif", "large.tif", ("--memory", "10MB")
    call = ("denoise3d", source, "--effort", "fast", "--json", *options, "-o")
    local = json.loads(run(*call, tmp_path / "local" / target).stdout)
    assert work == "files" or local["tiles"] >= 4
    cluster.fill()
    ended = []
    with ThreadPoolExecutor(1) as pool:
        killed = pool.submit(cluster.kill_a_busy_worker, lambda: ended or not kill)
        try:
            run(*call, f"remote/{target}", "--scheduler", cluster.address)
        finally:
            ended.append(True)
    assert killed.result() == kill
    assert listing(tmp_path / "remote") == listing(tmp_path / "local")
    for path in (tmp_path / "local").glob("*.tif"):
        np.testing.assert_array_equal(tifffile.imread(tmp_path / "remote" / path.name), tifffile.imread(path))


def test_a_worker_with_another_version_is_refused(cluster, monkeypatch):
    cluster.fill()
    monkeypatch.setattr("imgreal.engine.cluster.__version__", "99.0")
    with pytest.raises(ImgrealError, match=r"cannot run imgreal 99\.0"), connect(cluster.address):
        pass


def test_a_task_that_keeps_killing_its_workers_fails_alone(cluster):
    def allow(dask_scheduler, failures):
        dask_scheduler.allowed_failures = failures

    cluster.fill()
    cluster.client.run_on_scheduler(allow, failures=0)
    with connect(cluster.address) as connected:
        (_, error), (_, value) = (
            next(connected.run([(0, call)])) for call in (partial(os._exit, 1), partial(pow, 3, 2))
        )
    cluster.client.run_on_scheduler(allow, failures=3)
    assert ("workers died" in str(error), type(error), value) == (True, ImgrealError, 9)
