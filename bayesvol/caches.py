"""Somewhere to keep compiled code, where neither the install nor the home folder can be written.

Numba and PyTensor each refuse to work without a cache folder, as in many containers and on
shared servers. Their own settings, if the user has made any, are left alone.
"""

import atexit
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path


def prepare_pytensor() -> None:
    """Give PyTensor a folder if its own will not do. It reads the setting once, on import."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    home = Path(os.path.expanduser("~"))  # noqa: PTH111  (Path.home raises if there is none)
    windows = os.environ.get("LOCALAPPDATA") if os.name == "nt" else None
    usual = Path(windows, "PyTensor") if windows else home / ".pytensor"
    if "base_compiledir" in flags or _configures_pytensor(home) or can_write(usual):
        return
    setting = f"base_compiledir='{spare_folder() / 'pytensor'}'"
    os.environ["PYTENSOR_FLAGS"] = f"{flags},{setting}" if flags else setting


def can_write(folder: Path) -> bool:
    """Whether a file could be made in `folder`, or the folder itself if it is missing."""
    try:
        existing = next(place for place in (folder, *folder.parents) if place.exists())
        tempfile.TemporaryFile(dir=existing).close()
    except (OSError, StopIteration):
        return False
    return True


@cache
def spare_folder() -> Path:
    """One among the temporary files that is this user's alone, for what is in it will be run."""
    if hasattr(os, "getuid"):
        lasting = Path(tempfile.gettempdir(), f"bayesvol-{os.getuid()}")
        try:
            lasting.mkdir(0o700, exist_ok=True)
            found = lasting.lstat()
            if found.st_uid == os.getuid() and not found.st_mode & 0o077:
                return lasting
        except OSError:
            pass
    passing = Path(tempfile.mkdtemp(prefix="bayesvol-"))
    atexit.register(shutil.rmtree, passing, ignore_errors=True)
    return passing


def _configures_pytensor(home: Path) -> bool:
    files = os.environ.get("PYTENSORRC", str(home / ".pytensorrc")).split(os.pathsep)
    try:
        return any("base_compiledir" in Path(file).read_text(errors="ignore") for file in files)
    except OSError:
        return False
