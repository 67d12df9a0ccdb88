"""Run tasks in this process or in worker processes, with a limit on the threads of BLAS."""

import _thread
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from imgreal.errors import ImgrealError

Key = TypeVar("Key")
Value = TypeVar("Value")
Tasks = Iterable[tuple[Key, Callable[[], Value]]]  # the key stays here, and the call may travel
Outcomes = Generator[tuple[Key, Value | ImgrealError], None, None]

_GRACE_SECONDS = 2  # for a stopped worker to remove its unfinished files
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class Runner(Protocol):
    def __call__(self, tasks: Tasks[Key, Value]) -> Outcomes[Key, Value]:
        """Yield each task's key and value as it finishes, or an error if the process that ran it died."""


@contextmanager
def limited_threads(threads: int) -> Iterator[None]:
    """Limit the BLAS libraries that are loaded, and through the environment those that load meanwhile."""
    from threadpoolctl import threadpool_limits

    before = {name: os.environ[name] for name in _THREAD_VARIABLES if name in os.environ}
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(threads)))
    try:
        with threadpool_limits(threads):
            yield
    finally:
        for name in _THREAD_VARIABLES:
            os.environ.pop(name, None)
        os.environ.update(before)


def in_turn(tasks: Tasks[Key, Value]) -> Outcomes[Key, Value]:
    for key, call in tasks:
        yield key, call()


def _start_worker(lifeline: Any) -> None:
    """Leave Ctrl-C to the parent, and end this process as soon as the parent lets go of the lifeline or dies."""
    from multiprocessing.connection import wait

    def watch() -> None:
        wait([lifeline])
        _thread.interrupt_main(signal.SIGTERM)
        time.sleep(_GRACE_SECONDS)
        os._exit(1)

    def stop(*_: object) -> None:
        signal.signal(signal.SIGTERM, lambda *_: None)  # a second one would cut the tidying short
        sys.exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, stop)
    threading.Thread(target=watch, daemon=True).start()


def in_processes(tasks: Tasks[Key, Value], jobs: int) -> Outcomes[Key, Value]:
    """Each of the ``jobs`` workers is a pool of its own, because a shared pool fails all its tasks when one dies."""
    import multiprocessing
    from concurrent.futures import FIRST_COMPLETED, Future, wait
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    idle: list[ProcessPoolExecutor] = []
    running: dict[Future[Value], tuple[Key, ProcessPoolExecutor]] = {}
    waiting = list(tasks)[::-1]
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                pool = idle.pop() if idle else ProcessPoolExecutor(1, context, _start_worker, (lifeline,))
                key, call = waiting.pop()
                running[pool.submit(call)] = key, pool
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                key, pool = running.pop(future)
                if isinstance(future.exception(), BrokenProcessPool | SystemExit):
                    pool.shutdown()
                    yield key, ImgrealError("its process died, perhaps for lack of memory; lower --jobs or --memory")
                else:
                    idle.append(pool)
                    yield key, future.result()
    finally:
        for pool in idle:
            pool.shutdown()
        held.close()
        for _, pool in running.values():
            pool.shutdown()
        lifeline.close()
