"""Draws written straight into their final arrays.

nutpie would keep every output of every draw, warm-up included, and each would then be copied. Here
it calls `_record` instead, which skips the warm-up and keeps what runs along time only as often as
asked.
"""

from dataclasses import dataclass
from functools import cache
from math import ceil, prod
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayesvol.exceptions import SpecificationError
from bayesvol.inference.compiled import EXPAND, Target
from bayesvol.kernels.jit import Floats

MOST_BYTES = 8 * 2**30
_MOST_DOUBLE_BYTES = 2 * 2**30  # past this, what runs along time is kept in single precision
_CONTROLS = 10


@intrinsic
def _call(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address`, which returns a status."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = cgutils.unpack_tuple(builder, values[1])
        kind = ir.FunctionType(ir.IntType(64), [argument.type for argument in unpacked])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), unpacked)

    return types.int64(address, arguments), emit


@intrinsic
def _at(typing_context: Any, address: Any) -> Any:
    """The pointer that an integer holds."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), emit


def _record(size: Any, _: Any, point: Any, out: Any, buffer: Any) -> int:
    end = int(numba.carray(buffer, 1, np.float64)[0])
    controls = numba.carray(buffer, end + _CONTROLS, np.int64)[end:]
    draw, stride, short, long, single = (
        controls[0],
        controls[1],
        controls[2],
        controls[3],
        controls[4],
    )
    controls[0], out[0] = draw + 1, 0.0
    if draw < 0:
        return 0
    status = _call(controls[5], (size, short + long, point, _at(controls[6]), buffer))
    row = numba.carray(_at(controls[6]), short + long, np.float64)
    first = numba.carray(_at(controls[7] + 8 * short * draw), short, np.float64)
    for i in range(short):
        first[i] = row[i]
    if draw % stride == 0:
        at = controls[8] + controls[9] * (draw // stride)
        singles, doubles = (
            numba.carray(_at(at), long, np.float32),
            numba.carray(_at(at), long, np.float64),
        )
        for i in range(long if single else 0):
            singles[i] = row[short + i]
        for i in range(0 if single else long):
            doubles[i] = row[short + i]
    return status


@cache
def recorder() -> Any:
    """The C function that nutpie calls after each draw."""
    return numba.cfunc(EXPAND, cache=True)(_record)


@dataclass(frozen=True)
class Shapes:
    """What one draw holds: the parameters, and what runs along time."""

    short: dict[str, tuple[int, ...]]
    long: dict[str, tuple[int, ...]]


class Store:
    """Room for a run that keeps what runs along time at one draw in `stride`."""

    def __init__(self, shapes: Shapes, chains: int, draws: int, stride: int) -> None:
        short, long = (sum(map(prod, part.values())) for part in (shapes.short, shapes.long))
        self.stride, rows = stride, ceil(draws / stride)
        dtype = np.dtype("f4" if 8 * chains * rows * long > _MOST_DOUBLE_BYTES else "f8")
        if (size := chains * (8 * draws * short + dtype.itemsize * rows * long)) > MOST_BYTES:
            raise SpecificationError(
                f"These draws would take {size / 2**30:.1f} GB, and the limit is "
                f"{MOST_BYTES // 2**30} GB. Ask for fewer draws, or keep fewer with paths=1000."
            )
        self._shapes, self._scratch = shapes, np.empty((chains, short + long))
        self._short = np.empty((chains, draws, short))
        self._long = np.empty((chains, rows, long), dtype)

    def attach(self, target: Target, buffer: Floats, chain: int, tune: int) -> Floats:
        """`buffer`, followed by what `_record` needs to fill one chain."""
        short, long, scratch = self._short[chain], self._long[chain], self._scratch[chain]
        sizes = [-tune, self.stride, short.shape[1], long.shape[1], long.itemsize == 4]
        places = [target.expand_address, *(x.ctypes.data for x in (scratch, short, long))]
        controls = np.array([*sizes, *places, long.shape[1] * long.itemsize], np.int64)
        return np.concatenate([buffer, controls.view(np.float64)])

    @staticmethod
    def position(buffer: Floats) -> int:
        """How many draws a chain has kept; negative during warm-up."""
        return int(buffer.view(np.int64)[-_CONTROLS])

    def arrays(self) -> dict[str, Floats]:
        """Each output as (chain, draw, ...), without a copy."""
        found = {}
        for block, shapes in ((self._short, self._shapes.short), (self._long, self._shapes.long)):
            at = 0
            for name, shape in shapes.items():
                found[name] = block[..., at : at + prod(shape)].reshape(*block.shape[:2], *shape)
                at += prod(shape)
        return found
