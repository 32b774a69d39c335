"""Numba kernels as PyTensor operations."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Constant, Op
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayesvol.backend.jit import Floats
from bayesvol.backend.linking import Link
from bayesvol.backend.store import key_of

type Tensor = Any

_LINKS: ContextVar[list[Link]] = ContextVar("links")


class Kernel(Op):
    """An operation that computes `function(*inputs, *constants)` as float arrays of ranks `ndims`.

    With `by_row`, every input and output has an extra first axis, and the function is called for
    each row. The function's results must then be scalars or vectors. Subclasses add a gradient.
    """

    __props__: tuple[str, ...] = ("function", "ndims", "constants", "by_row")

    def __init__(
        self,
        function: Callable[..., Any],
        ndims: Sequence[int],
        *constants: Any,
        by_row: bool = False,
    ) -> None:
        self.function = function
        self.ndims = tuple(ndims)
        self.constants = constants
        self.by_row = by_row

    def __str__(self) -> str:
        return self.function.__name__

    def make_node(self, *inputs: Tensor) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * ndim) for ndim in self.ndims]
        return Apply(self, [pt.as_tensor(x).astype("float64") for x in inputs], outputs)

    def perform(self, node: Apply, inputs: list[Floats], outputs: list[list[Any]]) -> None:
        arrays = [np.require(x, requirements="W") for x in inputs]
        results = _in_python(self.source(node), self.function)(*arrays)
        for cell, value in zip(outputs, results if len(outputs) > 1 else [results], strict=True):
            cell[0] = value

    def source(self, node: Apply) -> str:
        """Return the source of `apply`, which calls `kernel` with scalars and contiguous arrays."""
        names = [f"x{i}" for i in range(len(node.inputs))]
        if self.by_row:
            return self._source_by_row(names)
        arguments = [
            f"np.ascontiguousarray({name})" if x.ndim else f"{name}.item()"
            for name, x in zip(names, node.inputs, strict=True)
        ]
        results = [f"y{i}" for i in range(len(self.ndims))]
        arrays = [
            y if ndim else f"np.array({y})" for y, ndim in zip(results, self.ndims, strict=True)
        ]
        return (
            f"def apply({', '.join(names)}):\n"
            f"    {', '.join(results)} = {self._call(*arguments)}\n"
            f"    return {', '.join(arrays)}"
        )

    def argument_types(self, node: Apply) -> list[Any]:
        """Return the Numba types of the kernel's arguments, excluding the constants."""
        return [_type_of_rank(x.ndim - self.by_row) for x in node.inputs]

    def result_type(self) -> Any:
        """Return the Numba type of the kernel's result."""
        output_types = [_type_of_rank(ndim - self.by_row) for ndim in self.ndims]
        return numba.types.Tuple(output_types) if len(output_types) > 1 else output_types[0]

    def _source_by_row(self, names: list[str]) -> str:
        results = [f"y{i}" for i in range(len(self.ndims))]
        setup = [f"{name}_rows = np.ascontiguousarray({name})" for name in names]
        loop = [f"{', '.join(results)} = {self._call(*(f'{name}_rows[i]' for name in names))}"]
        for y, ndim in zip(results, self.ndims, strict=True):
            if ndim == 1:
                setup.append(f"{y}_rows = np.empty(len(x0))")
                loop.append(f"{y}_rows[i] = {y}")
            else:  # assigning a whole row would take seconds to compile
                setup.append(f"{y}_rows = np.empty((0, 0))")
                loop.append(f"if i == 0: {y}_rows = np.empty((len(x0), {y}.size))")
                loop.append(f"for j in range({y}.size): {y}_rows[i, j] = {y}[j]")
        body = [*setup, "for i in range(len(x0)):", *(f"    {line}" for line in loop)]
        body.append(f"return {', '.join(f'{y}_rows' for y in results)}")
        return "\n    ".join([f"def apply({', '.join(names)}):", *body])

    def _call(self, *arguments: str) -> str:
        return f"kernel(({', '.join([*arguments, *map(repr, self.constants)])},))"


def _type_of_rank(ndim: int) -> Any:
    return numba.typeof(np.empty((1,) * ndim) if ndim else 0.0)


@lru_cache(maxsize=256)
def _in_python(source: str, function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the `apply` function of `source`. Uncompiled graphs call this at every evaluation."""
    scope = {"np": np, "inf": np.inf, "kernel": lambda arguments: function(*arguments)}
    return compile_numba_function_src(source, "apply", scope)


@register_funcify_and_cache_key(Kernel)
def _compile(op: Kernel, node: Apply, **_: Any) -> tuple[Callable[..., Any], str]:
    types = [*op.argument_types(node), *map(numba.typeof, op.constants)]
    link = Link.to(op.function, types, op.result_type())
    source = op.source(node)
    _LINKS.get([]).append(link)
    scope = {"__name__": __name__, "np": np, "inf": np.inf, "kernel": link.caller()}
    apply = compile_numba_function_src(source, "apply", scope)
    return numba_njit(apply, error_model="numpy"), key_of(source, link.symbol)


@contextmanager
def links_made() -> Iterator[list[Link]]:
    """Yield a list that collects the kernel links of all graphs converted to Numba in the block."""
    token = _LINKS.set([])
    try:
        yield _LINKS.get()
    finally:
        _LINKS.reset(token)


def connected(cotangent: Tensor, like: Tensor) -> Tensor:
    """Return `cotangent`, or zeros if the cost does not depend on the output `like`."""
    return pt.zeros_like(like) if isinstance(cotangent.type, DisconnectedType) else cotangent


class Density(Kernel):
    """A kernel that returns a log-density and its derivatives with respect to the leading inputs.

    If the log-density is pointwise then so are the derivatives, and those with respect to a vector
    have a row for each of its elements. The first `skip` inputs are data and have no derivative.
    """

    __props__ = (*Kernel.__props__, "skip")
    __str__ = Kernel.__str__  # declaring __props__ would otherwise replace it

    def __init__(
        self, function: Callable[..., Any], ndims: Sequence[int], *constants: Any, skip: int = 0
    ) -> None:
        super().__init__(function, ndims, *constants)
        self.skip = skip

    def pullback(
        self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]
    ) -> list[Tensor]:
        if any(not isinstance(g.type, DisconnectedType) for g in cotangents[1:]):
            raise NotImplementedError(f"{self} has no second derivative.")
        gradients = [grad_not_implemented(self, i, x) for i, x in enumerate(inputs)]
        for i, partial in enumerate(outputs[1:], start=self.skip):
            if (cotangents[0].ndim, inputs[i].ndim, partial.ndim) == (1, 1, 2):
                gradients[i] = (partial * cotangents[0]).sum(axis=1)
                continue
            weight = pt.shape_padright(cotangents[0], partial.ndim - cotangents[0].ndim)
            product = weight * partial
            gradients[i] = product.sum(axis=0) if product.ndim > inputs[i].ndim else product
        return gradients


class WithAdjoint(Kernel):
    """A kernel with one output, whose gradient is computed by an `adjoint` kernel.

    The adjoint takes the inputs at the positions `reads` (where -1 means the output) and the
    cotangent. It returns the gradients with respect to the inputs at the positions `varying`.
    The kernel may also return intermediate results for its adjoint, whose ranks are `kept`. Then
    -1 means the last of those.
    """

    __props__ = (*Kernel.__props__, "adjoint", "reads", "varying")
    __str__ = Kernel.__str__

    def __init__(
        self,
        function: Callable[..., Any],
        ndim: int,
        *constants: Any,
        adjoint: Callable[..., Any],
        reads: Sequence[int],
        varying: Sequence[int],
        by_row: bool = False,
        kept: Sequence[int] = (),
    ) -> None:
        super().__init__(function, [ndim, *kept], *constants, by_row=by_row)
        self.adjoint = adjoint
        self.reads = tuple(reads)
        self.varying = tuple(varying)

    def pullback(
        self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]
    ) -> list[Tensor]:
        ndims = [inputs[i].ndim for i in self.varying]
        adjoint = Kernel(self.adjoint, ndims, *self.constants, by_row=self.by_row)
        adjoint_outputs = adjoint(
            *([*inputs, *outputs][i] for i in self.reads), cotangents[0], return_list=True
        )
        gradients = dict(zip(self.varying, adjoint_outputs, strict=True))
        return [gradients.get(i, grad_not_implemented(self, i, x)) for i, x in enumerate(inputs)]


_COMPLEX_STEP = """
def apply({names}, cotangent):
    {gather}
    gradient, g = np.zeros(point.size), np.ascontiguousarray(cotangent).ravel()
    for i in range(point.size):
        if not ({is_varying}):
            continue
        point[i] += 1e-30j
        stepped = {call}.ravel()
        point[i] = point[i].real
        for j in range(g.size):
            gradient[i] += 1e30 * stepped[j].imag * g[j]
    return {split}
"""


class Analytic(Kernel):
    """A small analytic function of one vector, differentiated by the complex-step method.

    The function must accept complex arguments. The inputs are scalars and vectors, which are
    concatenated into its argument. The derivative is Im f(x + ih) / h for a tiny step h, which is
    exact to rounding error because nothing is subtracted. The last `fixed` inputs are data.
    """

    __props__ = (*Kernel.__props__, "fixed")
    __str__ = Kernel.__str__

    def __init__(
        self, function: Callable[..., Any], ndims: Sequence[int], *constants: Any, fixed: int = 0
    ) -> None:
        super().__init__(function, ndims, *constants)
        self.fixed = fixed

    def source(self, node: Apply) -> str:
        names, gather = _gather(node.inputs)
        return f"def apply({names}):\n    {gather}\n    return {self._call('point')}.real.copy()"

    def argument_types(self, node: Apply) -> list[Any]:
        return [numba.complex128[::1]]

    def result_type(self) -> Any:
        return numba.types.Array(numba.complex128, self.ndims[0], "C")

    def pullback(
        self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]
    ) -> list[Tensor]:
        # Each varying element costs one function evaluation, so constants are left out.
        candidates = enumerate(inputs[: len(inputs) - self.fixed])
        varying = [i for i, x in candidates if not isinstance(x, Constant)]
        gradients = [grad_not_implemented(self, i, x) for i, x in enumerate(inputs)]
        if varying:
            ndims = [inputs[i].ndim for i in varying]
            adjoint = _ComplexStep(self, ndims, varying)
            adjoint_outputs = adjoint(*inputs, cotangents[0], return_list=True)
            for i, gradient in zip(varying, adjoint_outputs, strict=True):
                gradients[i] = gradient
        return gradients


class _ComplexStep(Kernel):
    """The complex-step gradients of an `Analytic` with respect to the inputs at `varying`."""

    __props__ = (*Kernel.__props__, "of", "varying")
    __str__ = Kernel.__str__

    def __init__(self, of: Analytic, ndims: Sequence[int], varying: Sequence[int]) -> None:
        super().__init__(of.function, ndims, *of.constants)
        self.of = of
        self.varying = tuple(varying)

    def argument_types(self, node: Apply) -> list[Any]:
        return self.of.argument_types(node)

    def result_type(self) -> Any:
        return self.of.result_type()

    def source(self, node: Apply) -> str:
        names, gather = _gather(node.inputs[:-1])
        split = ", ".join(
            f"gradient[at{i}:at{i + 1}]" if ndim else f"np.array(gradient[at{i}])"
            for i, ndim in zip(self.varying, self.ndims, strict=True)
        )
        return _COMPLEX_STEP.format(
            names=names,
            gather=gather,
            call=self._call("point"),
            split=split,
            is_varying=" or ".join(f"at{i} <= i < at{i + 1}" for i in self.varying),
        )


def _gather(inputs: Sequence[Tensor]) -> tuple[str, str]:
    """Return the argument names, and source that copies argument i into `point` at `at<i>`."""
    ends = ["at0 = 0"]
    copies = [f"point = np.empty(at{len(inputs)}, np.complex128)"]
    for i, x in enumerate(inputs):
        ends.append(f"at{i + 1} = at{i} + x{i}.size")
        copy_loop = f"for j in range(x{i}.size): point[at{i} + j] = x{i}[j]"
        copies.append(copy_loop if x.ndim else f"point[at{i}] = x{i}.item()")
    return ", ".join(f"x{i}" for i in range(len(inputs))), "\n    ".join(ends + copies)
