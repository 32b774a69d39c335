"""A PyMC model as C functions for nutpie, compiled once for all data.

`nutpie.compile_pymc_model` fixes the length of the series in the machine code, and cannot keep
that code on disk. Here every shape and every shared variable is an argument, passed in one flat
buffer: its own length, the shapes, an affine map of the sampler's coordinates, then the data.
"""

import ctypes
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
import pytensor
from numba import types
from numba.extending import intrinsic
from numpy.typing import ArrayLike
from nutpie.compile_pymc import CompiledPyMCModel
from pytensor.graph import Constant, graph_inputs, graph_replace, rewrite_graph
from pytensor.graph.traversal import toposort
from pytensor.link.numba.cache import compile_numba_function_src, hash_from_pickle_dump
from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key
from pytensor.tensor.sharedvar import TensorSharedVariable

from bayesvol.kernels import affine
from bayesvol.kernels.jit import Floats, linked

_DOUBLES = types.CPointer(types.float64)
_LOGP = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
EXPAND = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)

# A positive status tells nutpie to treat the step as divergent and go on.
_SOURCE = """
def entry({signature}, buffer):
    data = carray(buffer, int(carray(buffer, 1, np.float64)[0]), np.float64)
    out, d, affine = carray(out_, {length}), int(data[1]), data[{header}:]
    x = to_model((carray(point_, size), affine, d))
    {unpack}
    arguments = ({arguments},)
    try:
        results = function(*arguments)
    except Exception:
        return {failure}
    at = 0
    {pack}
    return {status}
"""


@intrinsic
def _pointer(typing_context: Any, array: Any, offset: Any) -> Any:
    """A pointer to `array[offset]`. Views made from it compile far faster than reshaped slices."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])

    return _DOUBLES(array, types.intp), emit


@dataclass(frozen=True)
class _Code:
    """The C functions, and the names of the shared variables that they read."""

    logp: Any
    expand: Any
    shared: tuple[str, ...]


_COMPILED: dict[Hashable, _Code] = {}


class Target:
    """A model's log-density over one flat vector: its parameters, then its latent paths' noise.

    Parameters
    ----------
    graphs
        Makes the log-density and then what each draw records.
    key
        Saves making the graphs again: it may be equal only for models whose graphs differ in no
        more than the values of their `shared` variables. If None, they are made each time.
    parameters, paths
        By value variable: a starting value for each parameter, and the shape of each path.
    """

    def __init__(
        self,
        graphs: Callable[[], list[Any]],
        key: Hashable,
        parameters: dict[Any, Floats],
        paths: dict[Any, tuple[int, ...]],
        shared: dict[str, Any],
    ) -> None:
        start = parameters | {path: np.zeros(shape) for path, shape in paths.items()}
        self._code = _code_for(graphs, key, list(start))
        self._data = [np.asarray(shared[name].get_value(), float) for name in self._code.shared]
        self._sizes = [n for x in [*start.values(), *self._data] for n in x.shape]
        self.start = np.concatenate([[], *(x.ravel() for x in start.values())])
        self.parameters = sum(x.size for x in parameters.values())
        self.expand_address: int = self._code.expand.address
        self._plain = self.buffer()
        # Once glibc has freed a block this large, it stops handing smaller ones back to the system
        # after every gradient, only to fault their pages in again.
        np.empty(31 * 2**20, np.uint8)

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The log-density and its gradient; minus infinity and zeros where it is not finite."""
        point, gradient, value = np.array(point, float), np.empty(point.size), np.empty(1)
        if self._code.logp.ctypes(
            point.size, *map(_address, (point, gradient, value)), self._plain.ctypes.data
        ):
            return -np.inf, np.zeros(point.size)
        return float(value[0]), gradient

    def visit(self, recorder: Any, points: Floats, buffer: Floats) -> None:
        """Call `recorder` at each row of `points`, as nutpie would."""
        for point in np.array(points, order="C"):
            recorder.ctypes(
                point.size, 1, _address(point), _address(np.empty(1)), buffer.ctypes.data
            )

    def for_nutpie(
        self, recorder: Any, buffer: Floats, initial_point: Callable[[int], Floats]
    ) -> CompiledPyMCModel:
        """The model with a `recorder` that keeps the draws itself, and tells nutpie nothing."""
        return CompiledPyMCModel(
            compiled_logp_func=self._code.logp,
            compiled_expand_func=recorder,
            initial_point_func=initial_point,
            user_data=buffer,
            n_expanded=1,
            shape_info=(["nothing"], None, [()]),
            _n_dim=self.start.size,
            _shapes={"nothing": ()},
            _coords={},
            dims={},
            shared_data={},
            shared_var_keys={},
            logp_func=None,
            expand_func=None,
        )

    def buffer(self, centre: ArrayLike = (), root: ArrayLike = ()) -> Floats:
        """The data, for coordinates w in which the parameters are `centre + root @ w`, if given."""
        parts = [[0.0, np.size(centre), *self._sizes], centre, root, *self._data]
        buffer = np.concatenate([np.ravel(part) for part in parts])
        buffer[0] = buffer.size
        return buffer


def _address(array: Floats) -> Any:
    return ctypes.byref(ctypes.c_double.from_buffer(array if array.size else np.zeros(1)))


def shared_by_name(outputs: Sequence[Any]) -> dict[str, Any]:
    """The data that `outputs` depend on."""
    shared = [x for x in graph_inputs(outputs) if isinstance(x, TensorSharedVariable)]
    by_name = {x.name: x for x in shared}
    if len(by_name) != len(shared) or None in by_name:
        raise RuntimeError("Every shared variable of a model needs a name of its own.")
    return dict(sorted(by_name.items()))


def _code_for(graphs: Callable[[], list[Any]], key: Hashable, values: list[Any]) -> _Code:
    """Graphs of the same structure share their code, whatever their keys."""
    if key is not None and key in _COMPILED:
        return _COMPILED[key]
    logp, *recorded = outputs = graphs()
    structure = _structure([*values, *outputs])
    if structure not in _COMPILED:
        _COMPILED[structure] = _compile(logp, recorded, values, shared_by_name(outputs))
    if key is not None:
        _COMPILED[key] = _COMPILED[structure]
    return _COMPILED[structure]


def _structure(outputs: list[Any]) -> Hashable:
    """Equal for graphs of the same operations on the same constants and named inputs."""
    places: dict[Any, int] = {}
    steps: list[Hashable] = []
    for variable in graph_inputs(outputs):
        places[variable] = len(places)
        known = variable.signature() if isinstance(variable, Constant) else variable.name
        steps.append((variable.type, known))
    for node in toposort(outputs):
        steps.append((node.op, tuple(places[variable] for variable in node.inputs)))
        places |= {variable: len(places) + i for i, variable in enumerate(node.outputs)}
    return tuple(steps), tuple(places[variable] for variable in outputs)


def _compile(logp: Any, recorded: list[Any], values: list[Any], shared: dict[str, Any]) -> _Code:
    inputs = [x.type.clone(dtype="float64")() for x in shared.values()]
    swap = {x: new.astype(x.dtype) for x, new in zip(shared.values(), inputs, strict=True)}
    logp, *recorded = graph_replace([logp, *recorded], swap, strict=False)
    # Transforms keep every parameter in range, so the distributions' own checks are idle.
    rewrites = ["canonicalize", "stabilize", "local_remove_check_parameter"]
    logp = rewrite_graph(logp, include=rewrites)
    gradients = pytensor.grad(logp, values) if values else []
    return _Code(
        logp=_c_function(values, inputs, [*gradients, logp], is_logp=True),
        expand=_c_function(values, inputs, recorded, is_logp=False),
        shared=tuple(shared),
    )


def _c_function(values: list[Any], data: list[Any], outputs: list[Any], *, is_logp: bool) -> Any:
    inputs = [*values, *data]
    graph = pytensor.function(inputs, outputs, mode="NUMBA", on_unused_input="ignore").maker.fgraph
    function, graph_key = numba_funcify_and_cache_key(graph)
    unpack, header = ["at = 0"], 2
    for i, variable in enumerate(inputs):
        shape = "".join(f"int(data[{header + axis}]), " for axis in range(variable.ndim))
        header += variable.ndim
        if i == len(values):
            unpack.append("at = d + d * d")
        home = "x" if i < len(values) else "affine"
        unpack += [f"x{i} = carray(pointer({home}, at), ({shape}))", f"at += x{i}.size"]
    pack = [
        f"at = store((out, at, np.ascontiguousarray(results[{i}]).ravel()))"
        for i in range(len(outputs) - 1 if is_logp else len(outputs))
    ]
    if is_logp:
        pack.append("logp_[0] = results[-1].item()")
    # `x` is used after the call, which keeps the memory behind its views alive until then.
    source = _SOURCE.format(
        signature="size, point_, out_, logp_" if is_logp else "size, length, point_, out_",
        length="size" if is_logp else "length",
        header=header,
        unpack="\n    ".join(unpack),
        arguments=", ".join(f"x{i}" for i in range(len(inputs))),
        failure=1 if is_logp else -1,
        pack="\n    ".join(pack),
        status="to_sampler((out, logp_[0], affine, d, x))" if is_logp else "x.size - int(size)",
    )
    vector, whole = types.float64[::1], types.intp
    helpers = {
        "to_model": linked(affine.to_model, [vector, vector, whole]),
        "to_sampler": linked(affine.to_sampler, [vector, types.float64, vector, whole, vector]),
        "store": linked(affine.store, [vector, whole, vector]),
    }
    scope = {"__name__": __name__, "np": np, "carray": numba.carray, "pointer": _pointer}
    scope |= {"function": function} | {name: call for name, (call, _) in helpers.items()}
    # The cached code calls the helpers by their symbols, so those belong in its key.
    symbols = [symbol for _, symbol in helpers.values()]
    key = graph_key and hash_from_pickle_dump((graph_key, source, symbols, pytensor.__version__))
    entry = compile_numba_function_src(source, "entry", scope, cache_key=key)
    return numba.cfunc(_LOGP if is_logp else EXPAND, cache=key is not None)(entry)
