# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs independent jobs on local threads, or on the workers of a Dask cluster."""

from __future__ import annotations

import os
import queue
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60


class Workers:
    """A context manager around `threads` local threads (0 is all cores), or a Dask scheduler.

    For Dask, jobs must pickle, functions must be importable, and paths must be valid on every
    worker. A job whose worker is lost runs again, so it must be repeatable.
    """

    def __init__(self, scheduler: str | None = None, threads: int = 0) -> None:
        if threads < 0:
            raise ValueError(f"threads must be at least 0, not {threads}")
        self._scheduler = scheduler
        self._threads = threads or len(os.sched_getaffinity(0))
        self._pending: dict[Any, Any] = {}
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._executor: Any = (
            _connect(scheduler) if scheduler else ThreadPoolExecutor(self._threads)
        )

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, *_: object) -> None:
        if self._scheduler:
            self._executor.close()
        else:
            self._executor.shutdown(cancel_futures=True)

    @property
    def capacity(self) -> int:
        """How many jobs to keep submitted, so that no thread waits for the next."""
        if not self._scheduler:
            return self._threads
        return max(1, 2 * sum(self._executor.nthreads().values()))

    @property
    def pending(self) -> int:
        return len(self._pending)

    def submit(self, function: Callable[[Job], Any], job: Job) -> None:
        options = {"pure": False} if self._scheduler else {}
        future = self._executor.submit(function, job, **options)
        self._pending[future] = job
        future.add_done_callback(self._finished.put)

    def next_finished(self) -> tuple[Any, Any]:
        """Waits for any submitted job, and returns it with its outcome or raises its exception."""
        future = self._finished.get()
        job = self._pending.pop(future)
        if not self._scheduler:
            return job, future.result()
        from distributed import CancelledError, KilledWorker

        try:
            return job, future.result()
        except CancelledError as error:
            raise OSError(f"lost the Dask scheduler at {self._scheduler}") from error
        except KilledWorker as error:
            raise OSError(f"a job killed every Dask worker that tried it: {error}") from error

    def map(
        self, function: Callable[[Job], Outcome], jobs: Iterable[Job]
    ) -> Iterator[tuple[Job, Outcome]]:
        """Yields each job with its outcome, in the order in which they finish."""
        for job in jobs:
            self.submit(function, job)
        while self.pending:
            yield self.next_finished()


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError(
            "--scheduler needs Dask: install the 'cluster' extra, or run 'pip install distributed'"
        ) from error
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from error
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError as error:
        client.close()
        raise OSError(f"no worker joined {scheduler} within {_WORKER_SECONDS} s") from error
    return client
