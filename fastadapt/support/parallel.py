"""How many cores work: one for a call, or ordered maps over threads or a Dask cluster."""

import importlib
import os
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ContextDecorator, contextmanager
from functools import cache
from typing import Any, Protocol, TypeVar

from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError, import_extra, listing

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

# Tasks import these on first use. Two threads that do so at once can hit a race in CPython (python/cpython#149728).
_LAZY_MODULES = ("numpy.fft", "numpy.ma", "numpy.random", "numpy.strings", "soundfile", "soxr")
_CONNECT_TIMEOUT_SECONDS = 10
WORKER_TIMEOUT_SECONDS = 30  # The wait is long, because a new cluster's workers may still be starting.


class _OneCore(ContextDecorator):
    """Holds NumPy's BLAS to one thread while any of our calls runs, and then gives the caller's setting back.

    Our matrices are small, so a second thread would only spin. BLAS has one setting for the whole process, so the
    first call to enter changes it, and the last to leave restores it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._calls = 0
        self._before: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._calls:
                self._before = [(library, library.get_num_threads()) for library in _blas_libraries()]
                for library, _ in self._before:
                    library.set_num_threads(1)
            self._calls += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._calls -= 1
            if not self._calls:
                for library, count in self._before:
                    library.set_num_threads(count)


one_core = _OneCore()


@cache
def _blas_libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


class Map(Protocol):
    """Yields `function(shared, item)` for each item, in order, so that sums do not depend on the workers."""

    def __call__(
        self, function: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Result]: ...


@contextmanager
def threads(jobs: int | None) -> Iterator[Map]:
    """A map on `jobs` threads; by default, one for each core."""
    from concurrent.futures import ThreadPoolExecutor

    require(jobs is None or (isinstance(jobs, int) and jobs > 0), f"jobs must be 1 or more, not {jobs!r}")
    count = jobs or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)
    for name in _LAZY_MODULES if count > 1 else ():
        importlib.import_module(name)
    pool = ThreadPoolExecutor(count)
    try:
        with one_core:  # BLAS's own threads would compete with ours for the cores.
            yield lambda function, shared, items: _in_order(
                (pool.submit(function, shared, i) for i in items), 2 * count
            )
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def cluster(address: str) -> Iterator[Map]:
    """A map on the workers of the Dask scheduler at `address`."""
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{address}: no Dask scheduler answers ({error}); start one with `dask scheduler`") from None

    def submit(*task: Any) -> Any:
        with warnings.catch_warnings():  # A task that holds a model is large on purpose.
            warnings.filterwarnings("ignore", "Sending large graph|Large object of size")
            return client.submit(*task, pure=False)

    def run(function: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item]) -> Iterator[Result]:
        # Unlike scattered data, a task's result can be made again if the worker that holds it dies.
        common = submit(_itself, shared)
        futures = (submit(function, common, item) for item in items)
        return _in_order(futures, 2 * max(sum(client.nthreads().values()), 1))

    with client:
        _check_workers(client, address)
        yield run


def _check_workers(client: Any, address: str) -> None:
    """Require workers with our version, or Dask would wait for ever, or fail while unpickling a task."""
    try:
        client.wait_for_workers(1, timeout=WORKER_TIMEOUT_SECONDS)
    except TimeoutError:
        raise InputError(
            f"{address}: the Dask scheduler has no workers after {WORKER_TIMEOUT_SECONDS} s;"
            f" start one with `dask worker {address}`"
        ) from None

    def installed() -> str:  # A local function is pickled by value, so it runs where our package is missing.
        try:
            importlib.import_module("fastadapt._ext.gaussians")
        except ImportError as error:
            return f"no fastadapt ({error})"
        return f"fastadapt {importlib.import_module('fastadapt').__version__}"

    # The scheduler unpickles tasks too.
    found = {"the scheduler": client.run_on_scheduler(installed)}
    found |= {f"the worker {name}": theirs for name, theirs in client.run(installed).items()}
    ours = installed()
    faults = listing((f"{name} has {theirs}" for name, theirs in found.items() if theirs != ours), 3)
    require(not faults, f"{address}: {faults}; install {ours} there, and start it again")


def _in_order(futures: Iterable[Any], ahead: int) -> Iterator[Any]:
    """The results of futures in their order, with at most `ahead` more of them started meanwhile."""
    waiting: deque[Any] = deque()
    for future in futures:
        waiting.append(future)
        if len(waiting) > ahead:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def _itself(value: Shared) -> Shared:
    return value
