"""The on-disk cache: one file for each entry, named by a hash of what determines its content.

A file starts with a checksum of its name and content, and is renamed into place once it is
complete. A missing, damaged or unwritable entry therefore costs only time.
"""

import re
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from bayesvol.backend.folders import cache_folders

_CHECKSUM_BYTES = 32
_OWN_FILE = re.compile(r"[0-9a-f]{40}(\.lock|\.[0-9a-f]{32})?")
# A process that is suspended keeps its locks. Nothing takes this long to compile.
_LOCK_TIMEOUT = 300.0  # seconds
_POLL = 0.02  # seconds


class Usage(NamedTuple):
    """The number of entries in one folder of the cache, and their total size in bytes."""

    folder: Path
    entries: int
    size: int


def key_of(*parts: object) -> str:
    """Return the name of the entry that `parts` describe. Their `repr` must not vary by process."""
    return sha256(repr(parts).encode()).hexdigest()[:40]


def read(key: str, folders: Sequence[Path] = ()) -> bytes | None:
    """Return the content of an entry in `folders` or the cache; None if missing or damaged."""
    for folder in folders or cache_folders():
        with suppress(OSError):
            data = (folder / key).read_bytes()
            content = data[_CHECKSUM_BYTES:]
            if data[:_CHECKSUM_BYTES] == _checksum(key, content):
                return content
    return None


def write(key: str, content: bytes) -> None:
    """Store an entry, if that is possible."""
    for folder in cache_folders()[-1:]:
        partial = folder / f"{key}.{uuid.uuid4().hex}"
        try:
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(_checksum(key, content) + content)
                partial.replace(folder / key)
        finally:
            with suppress(OSError):
                partial.unlink()


@contextmanager
def locked(key: str) -> Iterator[None]:
    """Hold the entry's lock, so that other processes wait for it instead of compiling it too.

    The operating system releases the lock of a process that dies. If locks are not supported, or
    the wait times out, the block runs without one.
    """
    from filelock import FileLock  # a process that compiles nothing does not import it

    with ExitStack() as stack:
        for folder in cache_folders()[-1:]:
            with suppress(OSError, NotImplementedError):  # a timeout is an OSError
                folder.mkdir(parents=True, exist_ok=True)
                lock = FileLock(folder / f"{key}.lock")
                stack.enter_context(lock.acquire(_LOCK_TIMEOUT, _POLL))
        yield


def usage() -> list[Usage]:
    """Return the size of each folder of the cache."""
    usages = []
    for folder in cache_folders():
        sizes = {}
        for file in _files_in(folder):
            with suppress(FileNotFoundError):  # another process has renamed or removed it
                sizes[file] = file.stat().st_size
        usages.append(Usage(folder, sum(not file.suffix for file in sizes), sum(sizes.values())))
    return usages


def clear() -> None:
    """Delete every entry in the writable cache folder. Files with other names are kept."""
    for folder in cache_folders()[-1:]:
        for file in _files_in(folder):
            file.unlink(missing_ok=True)


def _files_in(folder: Path) -> list[Path]:
    return [file for file in folder.glob("*") if _OWN_FILE.fullmatch(file.name)]


def _checksum(key: str, content: bytes) -> bytes:
    return sha256(key.encode() + content).digest()
