"""The folders that hold compiled code.

In many containers and on shared servers the home folder is read-only. The cache is then still read,
and new code is written to a private temporary folder.
"""

import atexit
import os
import shutil
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

_SETTINGS = ("BAYESVOL_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME")


def cache_folders() -> tuple[Path, ...]:
    """Return the folders to read compiled code from, in order. Only the last is written to."""
    return _cache_folders(*map(os.environ.get, _SETTINGS))


@cache
def _cache_folders(chosen: str | None, of_numba: str | None, *_: str | None) -> tuple[Path, ...]:
    import platformdirs

    roots = [Path(chosen)] if chosen else [Path(of_numba, "bayesvol")] if of_numba else []
    with suppress(RuntimeError):  # the user has no home folder
        roots.append(Path(platformdirs.user_cache_dir("bayesvol", appauthor=False)))
    folders = []
    for root in roots:
        folders.append(Path(os.path.expanduser(root), "compiled").absolute())  # noqa: PTH111
        if can_write(folders[-1]):
            return tuple(folders)
    with suppress(OSError):  # not even a temporary file can be written
        folders.append(spare_folder() / "compiled")
    return tuple(folders)


def prepare_pytensor() -> None:
    """Give PyTensor a writable folder if its default is read-only, or it would fail on import."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    home = Path(os.path.expanduser("~"))  # noqa: PTH111  (Path.home raises if there is none)
    app_data = os.environ.get("LOCALAPPDATA") if os.name == "nt" else None
    default = Path(app_data, "PyTensor") if app_data else home / ".pytensor"
    if "base_compiledir" in flags or _configures_pytensor(home) or can_write(default):
        return
    setting = f"base_compiledir='{spare_folder() / 'pytensor'}'"
    os.environ["PYTENSOR_FLAGS"] = f"{flags},{setting}" if flags else setting


def can_write(folder: Path) -> bool:
    """Return whether a file can be created in `folder`, or the folder itself if it is missing."""
    try:
        existing = next(place for place in (folder, *folder.parents) if place.exists())
        tempfile.TemporaryFile(dir=existing).close()
    except (OSError, StopIteration):
        return False
    return True


@cache
def spare_folder() -> Path:
    """Return a temporary folder that only this user can write to, as its contents are executed."""
    if hasattr(os, "getuid"):
        persistent = Path(tempfile.gettempdir(), f"bayesvol-{os.getuid()}")
        with suppress(OSError):
            persistent.mkdir(0o700, exist_ok=True)
            status = persistent.lstat()
            if status.st_uid == os.getuid() and not status.st_mode & 0o077:
                return persistent
    temporary = Path(tempfile.mkdtemp(prefix="bayesvol-"))
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    return temporary


def _configures_pytensor(home: Path) -> bool:
    files = os.environ.get("PYTENSORRC", str(home / ".pytensorrc")).split(os.pathsep)
    try:
        return any("base_compiledir" in Path(file).read_text(errors="ignore") for file in files)
    except OSError:
        return False
