"""Helper processes that compile models while the main process compiles their kernels.

Numba compiles one function at a time in each process. A helper writes its results to the cache and
sends nothing back. If it fails, the main process compiles the model itself.
"""

import pickle
import time
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from bayesvol.backend import parallel
from bayesvol.backend.graphs import model_cache
from bayesvol.backend.startup import import_statistics

_POLL = 0.1  # seconds; each look at the cache checks every source file
_ACTIVE_HELPERS: dict[Hashable, "Helper"] = {}  # keyed by job


class FunctionsOf(NamedTuple):
    """The job of compiling a model without its kernels, which is done when the helper exits."""

    key: Hashable


class Helper:
    """A process that runs `module`, which reads its jobs from standard input.

    The process starts immediately, so that its imports run before the jobs are known.
    """

    def __init__(self, module: str) -> None:
        self._process = parallel.python_process(module)

    @property
    def is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def give(self, jobs: Mapping[Hashable, Any]) -> None:
        """Send the helper all its jobs, each keyed by a model's key or by `FunctionsOf(key)`."""
        if self._process is not None and self._process.stdin is not None:
            with suppress(OSError), self._process.stdin as pipe:
                pickle.dump(dict(jobs), pipe)
            _ACTIVE_HELPERS.update(dict.fromkeys(jobs, self))

    def stop(self) -> None:
        """Kill the helper process."""
        for key, helper in _ACTIVE_HELPERS.copy().items():
            if helper is self:
                _ACTIVE_HELPERS.pop(key, None)
        parallel.end(self._process)


def wait_for(key: Hashable) -> None:
    """Wait until the job `key` is done or its helper has exited, if any helper has that job."""
    helper = _ACTIVE_HELPERS.get(key)
    if helper is not None:
        import_statistics()  # the diagnostics will need them, and this process is idle
    while helper is not None and helper.is_running and not model_cache.is_marked(key):
        parallel.stop_if_cancelled()
        time.sleep(_POLL)
