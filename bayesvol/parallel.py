"""Independent jobs on local threads, or on an executor of the caller's."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

from rich.console import Console
from rich.progress import track

from bayesvol.exceptions import SpecificationError

type Executor = Any
"""Anything with `submit`, such as a `concurrent.futures` executor or a Dask client."""


def run[T](
    function: Callable[..., T],
    jobs: Sequence[tuple[Any, ...]],
    executor: Executor = None,
    progress: str | None = None,
) -> list[T]:
    """`function(*job)` for each job, in order, under a bar labelled `progress`.

    The kernels release the interpreter's lock, so threads use every core.
    """
    if executor is not None and not hasattr(executor, "submit"):
        raise SpecificationError(
            f"executor={executor!r} is not a concurrent.futures executor or a Dask client."
        )
    with ExitStack() as stack:
        if executor is None:
            executor = stack.enter_context(ThreadPoolExecutor(_cores()))
        futures = [executor.submit(function, *job) for job in jobs]
        console = Console(stderr=True)
        hidden = progress is None or not (console.is_terminal or console.is_jupyter)
        try:
            shown = (
                futures
                if hidden
                else track(futures, str(progress), console=console, transient=True)
            )
            return [future.result() for future in shown]
        except BaseException:
            for future in futures:
                future.cancel()
            raise


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
