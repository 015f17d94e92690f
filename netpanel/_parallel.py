"""Run independent tasks through joblib, with progress, and the same bits on any worker."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import cloudpickle
import joblib
import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from netpanel._messages import show
from netpanel._options import flag
from netpanel.exceptions import OptionError

R = TypeVar("R")
QUIET_SECONDS = 2.0
# Tasks a worker between two reports of progress, on a backend that cannot report each.
_ROUND = 16


class Chunk(list[Any]):
    """A chunk holds several items as one task. The progress bar counts the items."""


def in_chunks(items: Sequence[Any], size: int) -> list[Chunk]:
    return [Chunk(items[start : start + size]) for start in range(0, len(items), size)]


@dataclass(frozen=True)
class Workers:
    """Run a job as the user's ``n_jobs`` and ``progress`` say.

    ``n_jobs=None`` leaves the number to ``joblib.parallel_config``.
    """

    n_jobs: int | None = 1
    progress: bool | None = False

    def __post_init__(self) -> None:
        whole = isinstance(self.n_jobs, Integral) and not isinstance(self.n_jobs, bool)
        if self.n_jobs is not None and not (whole and self.n_jobs):
            raise OptionError(
                f"n_jobs={show(self.n_jobs)} is not allowed. Give a whole number, -1 for all, or "
                "None to follow joblib.parallel_config."
            )
        if self.progress is not None:
            flag("progress", self.progress)

    def map(
        self, task: Callable[[Any, Any], R], shared: Any, items: Sequence[Any], label: str
    ) -> list[R]:
        """Return ``[task(shared, item) for item in items]``."""
        results: list[R] = []
        sizes = [len(item) if isinstance(item, Chunk) else 1 for item in items]
        with one_blas_thread(), _progress_bar(sum(sizes), label, self.progress) as bar:
            for result in self._finished(task, shared, items):
                if bar is not None:
                    bar.update(sizes[len(results)])
                results.append(result)
        return results

    def _finished(
        self, task: Callable[[Any, Any], R], shared: Any, items: Sequence[Any]
    ) -> Iterator[R]:
        # The backend decides: a cluster of one thread, or a loop nested too deep, has one worker.
        workers = 1 if self.n_jobs == 1 else joblib.effective_n_jobs(self.n_jobs)
        if workers == 1:
            return (task(shared, item) for item in items)
        sent = _send_once(_Parcel(shared))
        calls = (joblib.delayed(_run)(task, sent, item) for item in items)
        try:
            # One item a batch, so that an interrupt never waits for a long one.
            parallel = joblib.Parallel(self.n_jobs, return_as="generator", batch_size=1)
        except ValueError:
            # Some backends, "multiprocessing" among them, return only whole lists.
            return _in_rounds(self.n_jobs, list(calls), _ROUND * workers)
        return parallel(calls)


def _in_rounds(n_jobs: int | None, calls: list[Any], size: int) -> Iterator[Any]:
    with joblib.Parallel(n_jobs, batch_size=1) as parallel:
        for start in range(0, len(calls), size):
            yield from parallel(calls[start : start + size])


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


class _BlasLimit:
    """The limit holds for the whole process, so only the last thread to leave may lift it."""

    def __init__(self) -> None:
        self.lock, self.holders = threading.Lock(), 0
        self.first: Any = None

    def renew_lock(self) -> None:
        self.lock = threading.Lock()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self.lock:
            limit = _thread_pools().limit(limits=1, user_api="blas")
            self.first = self.first if self.holders else limit
            self.holders += 1
        try:
            yield
        finally:
            with self.lock:
                self.holders -= 1
                if not self.holders:
                    self.first.restore_original_limits()


_BLAS_LIMIT = _BlasLimit()
if hasattr(os, "register_at_fork"):
    # A forked worker must not inherit a lock that another thread holds.
    os.register_at_fork(after_in_child=_BLAS_LIMIT.renew_lock)


def one_blas_thread() -> Any:
    """Limit BLAS to one thread. On our small matrices more only compete, and change rounding."""
    return _BLAS_LIMIT.held()


@dataclass(frozen=True)
class _Parcel:
    """A parcel hides its content from Dask, which would look for tasks inside containers."""

    content: Any

    def __reduce__(self) -> tuple[Any, ...]:
        buffers: list[Any] = []
        payload = cloudpickle.dumps(self.content, 5, buffers.append)
        return _opened, (payload, [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers])


def _opened(payload: bytes, buffers: list[np.ndarray]) -> _Parcel:
    # Dask delivers arrays at odd addresses, and NumPy copies all of such an array at each use.
    aligned = [buffer.copy() if buffer.ctypes.data % 8 else buffer for buffer in buffers]
    return _Parcel(cloudpickle.loads(payload, buffers=aligned))


def _run(task: Callable[[Any, Any], R], sent: Any, item: Any) -> R:
    # Still a future if the cluster has just shrunk to one thread: joblib then runs tasks here.
    parcel = sent if isinstance(sent, _Parcel) else sent.result()
    with one_blas_thread():
        return task(parcel.content, item)


def _unchanged(parcel: _Parcel) -> _Parcel:
    return parcel


def _send_once(parcel: _Parcel) -> Any:
    """Return the parcel, or on Dask a future of it that each worker fetches once.

    It is a task and not scattered data, since the scheduler can repeat a task when a worker is
    lost, while joblib would wait for lost data for ever.
    """
    client = _dask_client()
    return parcel if client is None else client.submit(_unchanged, parcel, pure=False)


def _dask_client() -> Any:
    """Return the Dask client behind joblib's backend, or None.

    joblib has no public way to ask. If this one goes, the data travel with every task instead.
    """
    with suppress(AttributeError, KeyError, TypeError):
        client = joblib.parallel.get_active_backend()[0].client
        if isinstance(client, sys.modules["distributed"].Client):
            return client
    return None


class _Bar(tqdm):
    """An interrupt between tqdm's two locks would deadlock with its monitoring thread."""

    monitor_interval = 0
    _lock = threading.RLock()


def _progress_bar(total: int, label: str, progress: bool | None) -> AbstractContextManager[Any]:
    ipython = sys.modules.get("IPython")
    notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    watched = total > 1 and (notebook or (sys.stderr is not None and sys.stderr.isatty()))
    if not (watched if progress is None else progress):
        return nullcontext()
    return _Bar(
        total=total,
        desc=label,
        unit="task",
        miniters=1,  # no monitor would redraw it if the tasks slow down
        delay=0 if progress else QUIET_SECONDS,
        # Jupyter paints stderr red, as if something had gone wrong.
        file=sys.stdout if notebook else sys.stderr,
    )
