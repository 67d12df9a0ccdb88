import os
import sys
from functools import partial

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from imgreal.engine.processes import in_processes, limited_threads
from imgreal.engine.request import Request, share_resources
from imgreal.errors import ImgrealError
from tests.fixtures.engine import Centre


def test_a_process_that_dies_costs_only_its_own_task():
    tasks = [("dies", partial(os._exit, 1)), *((number, partial(pow, number, 2)) for number in range(4))]
    values = dict(in_processes(tasks, jobs=2))
    assert isinstance(values.pop("dies"), ImgrealError)
    assert values == {0: 0, 1: 1, 2: 4, 3: 9}


def test_blas_is_limited_and_the_environment_restored(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    np.ones((2, 2)) @ np.ones((2, 2))
    before = dict(os.environ)
    with threadpool_limits(2), limited_threads(1):
        assert {library["num_threads"] for library in threadpool_info()} == {1}
        assert os.environ["OPENBLAS_NUM_THREADS"] == "1"
    assert dict(os.environ) == before


def test_jobs_share_the_threads_and_the_memory(monkeypatch):
    monkeypatch.setattr("imgreal.engine.request.available_cores", lambda: 8)
    monkeypatch.setattr("imgreal.engine.request.available_memory", lambda: 10 * 2**30)
    shared = share_resources(Request((), "out"), jobs=3)
    assert (shared.threads, shared.memory) == (2, 2**32 // 3)
    assert share_resources(Request((), "out", threads=2), jobs=4).threads == 1
    assert share_resources(Request((), "out", scheduler="here"), jobs=1, worker_memory=2**31).memory == 2**30


def test_an_operation_runs_under_the_limit_of_its_threads(centre, stack, monkeypatch):
    stack("in.tif")
    run, seen = Centre.run, set()
    monkeypatch.setattr(
        Centre, "run", lambda *given: seen.update(x["num_threads"] for x in threadpool_info()) or run(*given)
    )
    with threadpool_limits(2):
        centre("in.tif", "-o", "out.tif", "--threads", 1, "--no-report")
    assert seen == {1}


def test_without_dask_the_error_names_the_extra(centre, stack, monkeypatch):
    stack("in.tif")
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "[cluster]" in centre("in.tif", "-o", "out.tif", "--scheduler", "tcp://127.0.0.1:1", status=1).stderr


def test_threads_and_tiles_fit_under_ulimit(monkeypatch):
    monkeypatch.setattr("imgreal.engine.request.address_room", lambda: 10**9)
    shared = share_resources(Request((), "out", threads=64, memory=10**10), jobs=1)
    assert (shared.threads, shared.memory) == (2, 270_000_000)
    monkeypatch.setattr("imgreal.engine.request.address_room", lambda: 500_000_000)
    with pytest.raises(ImgrealError, match="raise it by at least 230 MB"):
        share_resources(Request((), "out"), jobs=1)
