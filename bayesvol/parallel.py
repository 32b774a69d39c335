"""Independent jobs on local threads, or on an executor of the caller's."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, closing, contextmanager
from functools import cache, partial
from numbers import Integral
from typing import Any

from rich.console import Console
from rich.progress import Progress
from threadpoolctl import ThreadpoolController

from bayesvol.exceptions import SpecificationError
from bayesvol.options import whole

type Executor = Any
"""None for every local core, a number of local threads, a Dask client, or any executor."""


def run[T](
    function: Callable[..., T],
    jobs: Sequence[tuple[Any, ...]],
    executor: Executor = None,
    progress: str | None = None,
) -> list[T]:
    """`function(*job)` for each job, in order, under a bar labelled `progress`."""
    with finishing(function, jobs, executor, progress) as finished:
        results = {i: future.result() for i, future in finished}
    return [results[i] for i in range(len(jobs))]


@contextmanager
def finishing[T](
    function: Callable[..., T],
    jobs: Sequence[tuple[Any, ...]],
    executor: Executor = None,
    progress: str | None = None,
) -> Iterator[Iterator[tuple[int, Future[T]]]]:
    """Each job's position and future as it ends. Leaving the block cancels the rest.

    The kernels and the sampler release the interpreter's lock, so threads use every core.
    """
    with ExitStack() as stack:
        if executor is None or isinstance(executor, Integral):
            executor = ThreadPoolExecutor(
                cores() if executor is None else whole("executor", executor, 1)
            )
            stack.callback(executor.shutdown, wait=False)
        elif hasattr(executor, "get_executor"):  # Dask would otherwise merge jobs that look alike
            executor = executor.get_executor(pure=False)
        elif not hasattr(executor, "submit"):
            raise SpecificationError(
                f"executor={executor!r} is not a number of cores, a concurrent.futures executor "
                "or a Dask client."
            )
        futures: dict[Any, int] = {}
        stack.callback(lambda: [future.cancel() for future in futures])
        for i, job in enumerate(jobs):
            futures[executor.submit(_alone, partial(function, *job))] = i
        advance_to = stack.enter_context(bar(progress, len(jobs)))

        def finished() -> Any:
            standard = all(isinstance(future, Future) for future in futures)
            for done, future in enumerate(as_completed(futures) if standard else futures, 1):
                yield futures[future], future
                advance_to(done)

        yield stack.enter_context(closing(finished()))


@contextmanager
def bar(label: str | None, total: int) -> Iterator[Callable[[int], None]]:
    """A way to show how much is done.

    Nothing shows without a label, or outside a terminal or notebook.
    """
    console = Console(stderr=True)
    if label is None or not (console.is_terminal or console.is_jupyter):
        yield lambda done: None
        return
    with Progress(console=console, transient=True) as progress:
        task = progress.add_task(label, total=total)
        yield lambda done: progress.update(task, completed=done)


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _OneBlasThread:
    """Holds BLAS to one thread while any thread is inside.

    A sum split among threads rounds differently, and a sampler turns that into other draws.
    """

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limit = _blas().limit(limits=1, user_api="blas")
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)

    return ThreadpoolController()


def _alone[T](job: Callable[[], T]) -> T:
    with one_blas_thread:
        return job()
