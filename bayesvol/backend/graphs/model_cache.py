"""An index from a model's specification to its machine code in the cache.

The machine code is stored under a key that depends on the finished graph, and building that graph
takes longer than a short fit. An `Entry` holds that key and everything else needed to load the
code. Any change to the source invalidates the index. The graph is then rebuilt, and the cached
machine code is reused if it is still valid.
"""

import pickle
from collections.abc import Hashable
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

import pytensor

from bayesvol.backend import store
from bayesvol.backend.compiler import key_here, stored
from bayesvol.backend.linking import Link
from bayesvol.backend.sources import source_digest


class Function(NamedTuple):
    """The source of a function and the key of its machine code (None if it cannot be cached)."""

    source: str
    key: str | None


class Entry(NamedTuple):
    """A model's two functions, the shared variables that they read and the kernels they call."""

    logp: Function
    expand: Function
    shared: tuple[str, ...]
    links: tuple[Link, ...]


def get(key: Hashable) -> Entry | None:
    """Return the entry stored under `key` by the same version of the source code, or None."""
    content = _read(key)
    return pickle.loads(content) if content else None


def put(key: Hashable, entry: Entry) -> None:
    """Store `entry`, unless the source has changed since it was imported."""
    _write(key, pickle.dumps(entry))


def mark(job: Hashable) -> None:
    """Record that a compilation job is done."""
    if not is_marked(job):
        _write(job, b"")


def is_marked(job: Hashable) -> bool:
    """Return whether any process running the same source code has completed `job`."""
    return _read(job) is not None


def _read(key: Hashable) -> bytes | None:
    identity = _identity(key)
    return None if identity is None else stored(*identity)


def _write(key: Hashable, content: bytes) -> None:
    if (identity := _identity(key)) is not None:
        store.write(key_here(*identity), content)


def _identity(key: Hashable) -> tuple[Any, ...] | None:
    if (source := source_digest()) is None:
        return None
    options = pytensor.config.numba__fastmath, pytensor.config.numba__cache
    return "model", key, source, options, _libraries()


@cache
def _libraries() -> tuple[str, str]:
    return version("pymc"), pytensor.__version__
