"""Compiled models on disk, found by their specification.

Numba keeps the machine code under a key that only the finished graph can give, and making that
graph takes longer than a short fit. An `Entry` holds that key, and all else that is needed to load
the code. It lies in PyTensor's cache, so it is cleared with the code. A missing or broken entry
costs time, and nothing else.
"""

import os
import pickle
import sys
import uuid
from collections.abc import Hashable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import llvmlite.binding
import pytensor

from bayesvol.kernels.linking import Link


class Function(NamedTuple):
    """The source of a function, and its key in Numba's cache; None if it cannot be kept."""

    source: str
    key: str | None


class Entry(NamedTuple):
    """A model's two functions, the shared variables that they read and the kernels they call."""

    logp: Function
    expand: Function
    shared: tuple[str, ...]
    links: tuple[Link, ...]


def get(key: Hashable) -> Entry | None:
    """What was `put` under that key by this same code."""
    try:
        return pickle.loads(_path(key).read_bytes())
    except Exception:  # a damaged pickle can raise almost anything
        return None


def has(key: Hashable) -> bool:
    """Whether anything was `put` under that key."""
    return _path(key).is_file()


def put(key: Hashable, entry: Entry | None = None) -> None:
    """Keep `entry`, or else only the fact that `key` was met. No reader sees half a file."""
    path = _path(key)
    scratch = path.with_suffix(f".{uuid.uuid4().hex}")
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch.write_bytes(pickle.dumps(entry))
        os.replace(scratch, path)  # noqa: PTH105


def folder() -> Path:
    """Where the entries lie."""
    return Path(pytensor.config.base_compiledir, "numba", "bayesvol")


def _path(key: Hashable) -> Path:
    options = pytensor.config.numba__fastmath, pytensor.config.numba__cache
    return folder() / sha256(repr((key, options, _code())).encode()).hexdigest()[:32]


@cache
def _code() -> str:
    """A hash of all that decides a model's machine code, but for its specification."""
    libraries = [version(name) for name in ("pymc", "pytensor", "numba", "numpy")]
    digest = sha256(repr((sys.version, libraries, llvmlite.binding.get_host_cpu_name())).encode())
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()
