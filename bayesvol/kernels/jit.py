"""How kernels are compiled and cached."""

import itertools
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from hashlib import sha256
from pathlib import Path
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, cast

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numpy.typing import NDArray

from bayesvol.caches import spare_folder

type Floats = NDArray[np.float64]
type Complexes = NDArray[np.complex128]

# Numba specialises on a tuple's length, so a loop over `range(len(count))` is unrolled.
type Count = tuple[int, ...]

# Not "nnan" or "ninf": NaN marks a gap, and an infinite value must reach the sampler.
_FAST_MATH = {"arcp", "contract", "reassoc", "nsz"}
_OWN_PARTS = itertools.count(1)

KERNELS: dict[tuple[str, str], Any] = {}
"""All that are kept on disk, by module and name."""


def count(n: int) -> Count:
    """`n` as a compile-time constant."""
    return (0,) * n


@cache
def _digest(path: Path) -> str:
    """A hash of a file of kernels, and of the files of kernels that it imports."""
    source, package = path.read_text(encoding="utf-8"), Path(__file__).parents[1]
    imported = re.findall(r"^from bayesvol\.([\w.]+) import", source, re.MULTILINE)
    files = [package / f"{name.replace('.', '/')}.py" for name in imported]
    others = [_digest(file) for file in files if _holds_kernels(file)]
    return sha256("".join([source, *others]).encode()).hexdigest()[:12]


@cache
def _holds_kernels(file: Path) -> bool:
    if file == Path(__file__):
        return True
    return file.is_file() and bool(
        re.search("^@(kernel|in_order|inlined)", file.read_text("utf-8"), re.M)
    )


def _compile[F: Callable[..., Any]](function: F, **options: Any) -> F:
    # The disk cache goes by name, and would miss a change in a callee from another file.
    function.__qualname__ += f"_{_digest(_file_of(function))}"
    compiler = numba.njit(
        cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options
    )
    try:
        compiled = compiler(function)
    except RuntimeError:  # Numba can write to none of its usual places
        os.environ["NUMBA_CACHE_DIR"] = str(spare_folder() / "numba")
        numba.core.config.reload_config()
        compiled = compiler(function)
    KERNELS[function.__module__, function.__name__] = compiled
    return cast(F, compiled)


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile a loop, letting the compiler reorder sums so that it can vectorise them."""
    return _compile(function, fastmath=_FAST_MATH)


def in_order[F: Callable[..., Any]](function: F) -> F:
    """Compile a recursion as it is written. Reordered, each step could wait longer for the last."""
    return _compile(function, fastmath={"contract"})


def inlined[F: Callable[..., Any]](function: F) -> F:
    """Compile a scalar function into the loops that call it, keeping its order of operations."""
    return _compile(function, fastmath={"contract"}, forceinline=True)


@contextmanager
def lightly_optimised() -> Iterator[None]:
    """For code that mostly calls kernels. It compiles a quarter sooner, and runs as fast."""
    with global_compiler_lock:  # so that no other thread compiles under this setting
        usual = numba.core.config.OPT
        numba.core.config.OPT = min(usual, type(usual)(1))
        try:
            yield
        finally:
            numba.core.config.OPT = usual


def specialised(
    templates: Sequence[ModuleType],
    parts: Mapping[str, Any],
    inline: Collection[str],
    constants: Mapping[str, Any] | None = None,
) -> SimpleNamespace:
    """The functions of `templates`, compiled with `parts` in place of those of the same names.

    Numba does not cache a function that takes another as an argument or in a closure. So each set
    of parts gets copies of the loops, under names of their own. A user's code can change in ways
    that no digest shows, so it is compiled in each process, and its indices are checked.

    Parameters
    ----------
    parts
        Plain Python functions.
    inline
        The names of those functions that are to be compiled into their callers.
    constants
        Values for the templates' globals. The compiler drops the branches that they rule out.
    """
    scope = {name: x for template in templates for name, x in vars(template).items()}
    scope |= constants or {}
    homes = [template.__name__ for template in templates]
    functions = {name: x for name, x in scope.items() if isinstance(x, FunctionType)}
    functions = {name: x for name, x in functions.items() if x.__module__ in homes} | dict(parts)
    if ours := all(str(part.__module__).startswith("bayesvol.") for part in parts.values()):
        sources = [(x.__qualname__, _digest(_file_of(x))) for x in functions.values()]
        digest = sha256(repr((sources, constants)).encode()).hexdigest()[:12]
        prefix = f"{_file_of(next(iter(parts.values()))).stem}_{digest}"
    else:
        prefix = f"own{next(_OWN_PARTS)}"
    for name, function in functions.items():
        its_scope = function.__globals__ if name in parts else scope
        copy = FunctionType(function.__code__, its_scope, closure=function.__closure__)
        copy.__name__ = copy.__qualname__ = f"{prefix}_{name}"
        if ours:
            scope[name] = inlined(copy) if name in inline else kernel(copy)
        else:
            options = {"boundscheck": name in parts, "forceinline": name in inline}
            scope[name] = numba.njit(nogil=True, error_model="numpy", **options)(copy)
    return SimpleNamespace(**{name: scope[name] for name in functions})


def _file_of(function: Callable[..., Any]) -> Path:
    return Path(function.__code__.co_filename)
