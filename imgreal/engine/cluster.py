"""Run tasks on a Dask cluster. The scheduler holds each task, so a lost worker's tasks run again elsewhere."""

import itertools
import pickle
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from imgreal import __version__
from imgreal.engine.kept_open import close_idle
from imgreal.engine.processes import Key, Outcomes, Tasks, Value
from imgreal.errors import ImgrealError, ParameterError

_SCHEDULER_SECONDS = 5
_FIRST_WORKER_SECONDS = 30
_SETTINGS = {"distributed.admin.large-graph-warning-threshold": "1 TB"}  # tiles travel inside their tasks


def _installed_version() -> str:
    return __version__


def _call(payload: bytes) -> Any:
    """Tasks travel as bytes, because Dask would look into their tuples and dataclasses for its own keys."""
    return pickle.loads(payload)()


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client

    def task_memory(self) -> int | None:
        """The bytes that the smallest worker has for each of its threads, if the workers have limits."""
        workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        return min((each["memory_limit"] // each["nthreads"] for each in workers if each["memory_limit"]), default=None)

    def run(self, tasks: Tasks[Key, Value]) -> Outcomes[Key, Value]:
        """Yield each task's key and value as it finishes, or an error if it kept killing its workers.

        Only a few more tasks are drawn from ``tasks`` than the cluster has threads.
        """
        from distributed import KilledWorker, wait

        waiting = iter(tasks)
        running: dict[Any, Key] = {}
        while True:
            room = sum(self._client.nthreads().values()) + 1 - len(running)
            for key, call in itertools.islice(waiting, max(room, 0)):
                running[self._client.submit(_call, pickle.dumps(call), pure=False)] = key
            if not running:
                return
            for future in wait(list(running), return_when="FIRST_COMPLETED").done:
                try:
                    value = future.result()
                except KilledWorker:
                    value = ImgrealError("several workers died on it, perhaps for lack of memory; lower --memory")
                yield running.pop(future), value


@contextmanager
def connect(address: str) -> Iterator[Cluster]:
    """Connect to the scheduler at ``address``, and check that its workers can run this version."""
    try:
        import dask
        from distributed import Client
        from distributed.comm import CommClosedError
    except ImportError:
        raise ImgrealError("--scheduler needs Dask; in imgreal's folder, run: pip install '.[cluster]'") from None
    try:
        client = Client(address, timeout=_SCHEDULER_SECONDS, set_as_default=False)
    except ValueError as error:
        raise ParameterError(f"--scheduler {address}: {error}; give an address such as tcp://HOST:8786") from None
    except OSError:
        raise ImgrealError(f"{address}: no Dask scheduler answers; start one with `dask scheduler`") from None
    with client, client.as_current(), dask.config.set(_SETTINGS):
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
        except TimeoutError:
            raise ImgrealError(
                f"{address}: the scheduler has no worker; start one with `dask worker {address}`"
            ) from None
        for worker, version in client.run(_installed_version, on_error="return").items():
            if version != __version__ and not isinstance(version, OSError):  # one that has just left does no harm
                raise ImgrealError(
                    f"the worker {worker} cannot run imgreal {__version__} ({version}); install it there"
                )
        try:
            yield Cluster(client)
            client.run(close_idle, on_error="ignore")
        except (CancelledError, CommClosedError) as error:
            raise ImgrealError(
                f"{address}: the scheduler was lost; start it, and run the same command again"
            ) from error
