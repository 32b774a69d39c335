"""Batches of named jobs, in which a failure does not affect the others."""

from collections.abc import Callable, Mapping
from typing import Any

from bayesvol.backend import parallel
from bayesvol.exceptions import BayesvolWarning, ReliabilityWarning, collected, warn


def run_each[T](
    jobs: Mapping[Any, Callable[[], T]],
    executor: parallel.Executor,
    progress: str | None,
    participle: str,
) -> tuple[dict[Any, T], dict[Any, BaseException]]:
    """Return the results and the exceptions of `jobs`, by name, and repeat their warnings.

    A warning says of each failed job that it "could not be" `participle`. If all fail, the first
    one's exception is raised.
    """
    keys = list(jobs)
    results = {}
    failures: dict[Any, BaseException] = {}
    with parallel.finishing(_run, [(x,) for x in jobs.values()], executor, progress) as finished:
        for i, future in finished:
            try:
                results[keys[i]] = future.result()
            except Exception as error:
                failures[keys[i]] = error
    if not results:
        raise failures[keys[0]]
    succeeded = [key for key in keys if key in results]
    failures = {key: failures[key] for key in keys if key in failures}
    for key in succeeded:
        for warning in results[key][1]:
            warn(f"{key!r}: {warning}", type(warning))
    for key, failure in failures.items():
        warn(f"{key!r} could not be {participle}, and is left out: {failure}", ReliabilityWarning)
    return {key: results[key][0] for key in succeeded}, failures


def _run[T](job: Callable[[], T]) -> tuple[T, list[BayesvolWarning]]:
    with collected() as warnings:
        return job(), warnings
