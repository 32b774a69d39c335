"""The compiled code that a platform wheel carries, as a read-only folder of cache entries.

The code is compiled for a baseline processor, and can be mixed with code that is compiled here. It
is used only with the library versions that built it. An install from source has none.
"""

import json
import os
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).absolute().parents[1] / "prebuilt"
MANIFEST = "manifest.json"
_SWITCH = "BAYESVOL_NO_PREBUILT"
_LIBRARIES = ("numba", "llvmlite", "numpy", "pytensor", "pymc")


def versions() -> dict[str, str]:
    """Return the versions of everything whose interfaces the compiled code depends on."""
    return {"Python": str(sys.implementation.cache_tag), **{x: version(x) for x in _LIBRARIES}}


@cache
def manifest() -> dict[str, Any]:
    """Return the wheel's `processor`, its required `features` and the `versions`; empty if none."""
    if os.environ.get(_SWITCH):
        return {}
    try:
        return dict(json.loads((FOLDER / MANIFEST).read_text("utf-8")))
    except (OSError, ValueError):
        return {}


@cache
def mismatch() -> str:
    """Return why the wheel's code cannot be used here, or "" if it can or there is none."""
    if not (built := manifest()):
        return ""
    for name, installed in versions().items():
        if built["versions"].get(name) != installed:
            return f"it was built with {name} {built['versions'].get(name)}, not {installed}"

    import llvmlite.binding
    from numba.core import config

    if config.CPU_NAME is not None or config.CPU_FEATURES is not None:
        return "NUMBA_CPU_NAME or NUMBA_CPU_FEATURES is set"
    if (triple := llvmlite.binding.get_process_triple()) != built["processor"][0]:
        return f"it was built for {built['processor'][0]}, not {triple}"
    try:
        available = llvmlite.binding.get_host_cpu_features()
    except RuntimeError:
        return "this processor's instruction sets are not known"
    lacking = [name for name in built["features"] if not available.get(name)]
    return f"this processor lacks {', '.join(lacking)}" if lacking else ""


def processor() -> tuple[str, ...] | None:
    """Return Numba's description of the processor that the code is for, or None if none is used."""
    return tuple(manifest()["processor"]) if manifest() and not mismatch() else None


@cache
def announce_mismatch() -> None:
    """Say once that code is being compiled because the wheel's own cannot be used."""
    if reason := mismatch():
        message = f"bayesvol cannot use the compiled code in its wheel, because {reason}."
        print(f"{message} It compiles each model on first use instead.", file=sys.stderr)
