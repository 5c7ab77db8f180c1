"""Independent pieces of work on a Dask cluster, or on this machine's cores.

The pieces go out through prefect-dask's client as plain functions, and not as Prefect tasks: a worker on another
machine could not report to a Prefect server on loopback. Each piece carries its data, so no disk is shared.
"""

from __future__ import annotations

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

from rrap_pipeline.learning.parallel import Mapper, serial
from rrap_pipeline.tracking.backend import without_password
from rrap_pipeline.tracking.children import HOST, ServiceError

logger = logging.getLogger(__name__)

_CONNECT_SECONDS = 15
_WORKER_SECONDS = 120


@dataclass(frozen=True)
class Workers:
    """Dask's workers or this machine's, by how each takes a call and hands back the finished ones."""

    submit: Callable[[Callable[[], Any]], Any]
    finished: Callable[[Iterable[Any]], Iterable[Any]]

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        return [future.result() for future in self._submit_all(function, items)]

    def as_completed(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """Each item's index, with its result or its exception."""
        index = {future: number for number, future in enumerate(self._submit_all(function, items))}
        for future in self.finished(list(index)):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = error
            yield index[future], outcome

    def _submit_all(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        # Bound to the function, an item arrives as it is. As an argument, Dask would search it and rebuild it.
        return [self.submit(partial(function, item)) for item in items]


@contextmanager
def _dask(address: str) -> Iterator[Workers]:
    """The scheduler at `address`, or for "local" a new cluster. Dask runs a piece again if its worker dies."""
    from distributed import as_completed
    from prefect_dask.task_runners import DaskTaskRunner

    logger.info("Starting Dask" if address == "local" else "Connecting to Dask")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        if address == "local":
            runner = DaskTaskRunner(cluster_kwargs=_local_settings(stack.enter_context(TemporaryDirectory())))
        else:
            runner = DaskTaskRunner(address=address, client_kwargs={"timeout": _CONNECT_SECONDS})
        try:
            client = stack.enter_context(runner).client
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except (OSError, ValueError) as error:
            remedy = "Give local, or a scheduler that has workers, as in tcp://127.0.0.1:8786."
            raise ServiceError(without_password(f"--dask {address}: {error}. {remedy}")) from None
        yield Workers(partial(client.submit, pure=False), partial(as_completed, loop=client.loop))


@contextmanager
def mapper_for(address: str | None) -> Iterator[Mapper]:
    if address is None:
        yield serial
        return
    with _dask(address) as workers:
        yield workers.map


def workers_for(address: str | None, pieces: int) -> AbstractContextManager[Workers]:
    return _dask(address) if address else _processes(min(pieces, _cores()))


@contextmanager
def _processes(count: int) -> Iterator[Workers]:
    with futures.ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _follow_parent) as pool:
        try:
            yield Workers(pool.submit, futures.as_completed)
        except BaseException:
            for process in multiprocessing.active_children():
                process.kill()
            raise


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _local_settings(scratch: str) -> dict[str, Any]:
    return {
        "host": HOST,
        "n_workers": _cores(),
        "threads_per_worker": 1,
        "dashboard_address": None,
        # Without a dashboard the scheduler still serves HTTP, by default on every interface.
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": f"{HOST}:0"},
        "local_directory": scratch,
        "silence_logs": logging.CRITICAL,
    }
