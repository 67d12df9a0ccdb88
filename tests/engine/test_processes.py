import os
from functools import partial

import numpy as np
from threadpoolctl import threadpool_info

from imgreal.engine.processes import in_processes, limited_threads
from imgreal.engine.request import Request, share_resources
from imgreal.errors import ImgrealError


def test_a_process_that_dies_costs_only_its_own_task():
    tasks = [("dies", partial(os._exit, 1)), *((number, partial(pow, number, 2)) for number in range(4))]
    values = dict(in_processes(tasks, jobs=2))
    assert isinstance(values.pop("dies"), ImgrealError)
    assert values == {0: 0, 1: 1, 2: 4, 3: 9}


def test_blas_is_limited_and_the_environment_restored():
    np.ones((2, 2)) @ np.ones((2, 2))
    before = dict(os.environ)
    with limited_threads(1):
        assert {library["num_threads"] for library in threadpool_info()} <= {1}
        assert os.environ["OPENBLAS_NUM_THREADS"] == "1"
    assert dict(os.environ) == before


def test_jobs_share_the_threads_and_the_memory(monkeypatch):
    monkeypatch.setattr("imgreal.engine.request.available_cores", lambda: 8)
    monkeypatch.setattr("imgreal.engine.request.available_memory", lambda: 10 * 2**30)
    shared = share_resources(Request((), "out"), jobs=3)
    assert (shared.threads, shared.memory) == (2, 2**32 // 3)
    assert share_resources(Request((), "out", threads=2), jobs=4).threads == 1
    assert share_resources(Request((), "out", scheduler="here"), jobs=1, worker_memory=2**31).memory == 2**30
