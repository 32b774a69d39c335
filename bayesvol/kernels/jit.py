"""How kernels are compiled and cached."""

import os
import re
from collections.abc import Callable, Sequence
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, cast

import llvmlite.binding
import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from bayesvol.caches import spare_folder

type Floats = NDArray[np.float64]
type Complexes = NDArray[np.complex128]

# Numba specialises on a tuple's length, so a loop over `range(len(count))` is unrolled.
type Count = tuple[int, ...]

# Not "nnan" or "ninf": NaN marks a gap, and an infinite value must reach the sampler.
_FAST_MATH = {"arcp", "contract", "reassoc", "nsz"}


def count(n: int) -> Count:
    """`n` as a compile-time constant."""
    return (0,) * n


@cache
def _digest(path: Path) -> str:
    """A hash of a file of kernels and of those that it imports."""
    source = path.read_text(encoding="utf-8")
    imported = re.findall(r"^from bayesvol\.kernels\.(\w+) import", source, re.MULTILINE)
    others = [_digest(Path(__file__).with_name(f"{name}.py")) for name in imported]
    return sha256("".join([source, *others]).encode()).hexdigest()[:12]


def _compile[F: Callable[..., Any]](function: F, **options: Any) -> F:
    # The disk cache goes by name, and would miss a change in a callee from another file.
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename))}"
    compiler = numba.njit(cache=True, nogil=True, error_model="numpy", **options)
    try:
        return cast(F, compiler(function))
    except RuntimeError:  # Numba can write to none of its usual places
        os.environ["NUMBA_CACHE_DIR"] = str(spare_folder() / "numba")
        numba.core.config.reload_config()
        return cast(F, compiler(function))


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile a loop, letting the compiler reorder sums so that it can vectorise them."""
    return _compile(function, fastmath=_FAST_MATH)


def inlined[F: Callable[..., Any]](function: F) -> F:
    """Compile a scalar function into the loops that call it, keeping its order of operations."""
    return _compile(function, fastmath={"contract"}, forceinline=True)


def linked(function: Any, types: Sequence[Any]) -> tuple[Any, str]:
    """A way for other compiled code to call a kernel by address, and the symbol that it uses.

    Numba copies a callee into each caller and optimises it again there. Through PyTensor's layers
    of wrappers that takes over a minute for one model. The result takes its arguments as a tuple.
    """
    function.compile(tuple(types))
    compiled = function.overloads[tuple(types)]
    returns = compiled.signature.return_type
    symbol = (
        f"bayesvol_{function.__name__}_{sha256(str((returns, types)).encode()).hexdigest()[:12]}"
    )
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    llvmlite.binding.add_symbol(symbol, address)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        callee = cgutils.get_or_insert_function(
            builder.module, convention.get_function_type(returns, types), symbol
        )
        arguments = cgutils.unpack_tuple(builder, values[0])
        status, result = convention.call_function(builder, callee, returns, types, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    def call(typing_context: Any, arguments: Any) -> Any:
        return returns(arguments), emit

    return intrinsic(call), symbol
