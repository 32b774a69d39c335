"""The decorators that compile kernels."""

import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, cast

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numpy.typing import NDArray

from bayesvol.backend.compiler import cached
from bayesvol.backend.store import key_of

type Floats = NDArray[np.float64]
type Complexes = NDArray[np.complex128]

# Numba specialises on a tuple's length, so a loop over `range(len(count))` is unrolled.
type Count = tuple[int, ...]

# "nnan" and "ninf" are omitted: NaN marks a missing value, and infinities must reach the sampler.
_FAST_MATH = {"arcp", "contract", "reassoc", "nsz"}
_USER_PART_IDS = itertools.count(1)

KERNELS: dict[tuple[str, str], Any] = {}
"""All the kernels that are cached on disk, keyed by module and name."""


def count(n: int) -> Count:
    """Return `n` as a compile-time constant: a tuple of that length."""
    return (0,) * n


def _compile[F: Callable[..., Any]](function: F, **options: Any) -> F:
    compiled = cached(function, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
    KERNELS[function.__module__, function.__name__] = compiled
    return cast(F, compiled)


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile a loop, letting the compiler reorder sums so that it can vectorise them.

    Accumulate a sum in a local variable, and not in an element of an array. Otherwise the compiler
    may choose between two orders of summation by the arrays' addresses, and a seed would no longer
    determine the draws.
    """
    return _compile(function, fastmath=_FAST_MATH)


def in_order[F: Callable[..., Any]](function: F) -> F:
    """Compile a recursion without reordering, which could lengthen its chain of dependencies."""
    return _compile(function, fastmath={"contract"})


def inlined[F: Callable[..., Any]](function: F) -> F:
    """Compile a scalar function into the loops that call it, keeping its order of operations."""
    return _compile(function, fastmath={"contract"}, forceinline=True)


@contextmanager
def lightly_optimised() -> Iterator[None]:
    """Lower the optimisation level within the block, for code that mostly calls kernels.

    Such code then compiles in about a quarter less time, and runs as fast.
    """
    with global_compiler_lock:  # so that no other thread compiles under this setting
        previous_level = numba.core.config.OPT
        numba.core.config.OPT = min(previous_level, type(previous_level)(1))
        try:
            yield
        finally:
            numba.core.config.OPT = previous_level


def specialised(
    templates: Sequence[ModuleType],
    parts: Mapping[str, Any],
    inline: Collection[str],
    constants: Mapping[str, Any] | None = None,
) -> SimpleNamespace:
    """Compile the functions of `templates`, with `parts` replacing those of the same names.

    Numba does not cache a function that takes another as an argument or in a closure, so each set
    of parts gets its own copies of the loops, under unique names. A user's code can change in ways
    that no hash detects, so it is compiled in each process, with bounds checking.

    Parameters
    ----------
    parts
        The plain Python functions to substitute, by name.
    inline
        The names of the functions to inline into their callers.
    constants
        Values for the templates' globals. The compiler drops the branches that they rule out.
    """
    scope = {name: x for template in templates for name, x in vars(template).items()}
    scope |= constants or {}
    template_names = [template.__name__ for template in templates]
    functions = {name: x for name, x in scope.items() if isinstance(x, FunctionType)}
    functions = {name: x for name, x in functions.items() if x.__module__ in template_names}
    functions |= parts
    if ours := all(str(part.__module__).startswith("bayesvol.") for part in parts.values()):
        names = [(x.__module__, x.__qualname__) for x in parts.values()]
        prefix = f"{names[0][0].rpartition('.')[2]}_{key_of(names, constants)[:12]}"
    else:
        prefix = f"own{next(_USER_PART_IDS)}"
    for name, function in functions.items():
        function_scope = function.__globals__ if name in parts else scope
        copy = FunctionType(function.__code__, function_scope, closure=function.__closure__)
        copy.__name__ = copy.__qualname__ = f"{prefix}_{name}"
        if ours:
            scope[name] = inlined(copy) if name in inline else kernel(copy)
        else:
            options = {"boundscheck": name in parts, "forceinline": name in inline}
            scope[name] = numba.njit(nogil=True, error_model="numpy", **options)(copy)
    return SimpleNamespace(**{name: scope[name] for name in functions})
