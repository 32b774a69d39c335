"""A PyMC model's graphs as machine code, compiled once for all data.

`nutpie.compile_pymc_model` fixes the length of the series in the machine code, and cannot keep
that code on disk. Here every shape and every shared variable is an argument, passed in one flat
buffer: its own length, the size of an affine map of the sampler's coordinates, an address for
`guard`, the shapes, that map, and then the data.
"""

import inspect
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
import pytensor
from numba import types
from numba.extending import intrinsic
from pytensor.graph import Constant, graph_inputs, graph_replace, rewrite_graph
from pytensor.graph.traversal import toposort
from pytensor.link.numba.cache import compile_numba_function_src, hash_from_pickle_dump
from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key
from pytensor.tensor.sharedvar import TensorSharedVariable

from bayesvol.inference import helpers, shelf
from bayesvol.inference.guard import EXPAND, LOGP, LOGP_AT
from bayesvol.inference.ops import links_made
from bayesvol.kernels import affine
from bayesvol.kernels.jit import lightly_optimised
from bayesvol.kernels.linking import Link, address_of

_SOURCE = """
def entry({signature}, buffer):
    data = carray(buffer, int(carray(buffer, 1, np.float64)[0]), np.float64)
    out, d, affine = carray(out_, {length}), int(data[1]), data[{header}:]
    x = to_model((carray(point_, size), affine, d))
    {unpack}
    arguments = ({arguments},)
    results = function(arguments)
    at = 0
    {pack}
    return {status}
"""


@intrinsic
def _pointer(typing_context: Any, array: Any, offset: Any) -> Any:
    """A pointer to `array[offset]`. Views made from it compile far faster than reshaped slices."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])

    return types.CPointer(types.float64)(array, types.intp), emit


class Built(NamedTuple):
    """Where a function's machine code lies, and the object that keeps it there."""

    address: int
    owner: Any


class Code(NamedTuple):
    """The two compiled functions, and the names of the shared variables that they read."""

    logp: Built
    expand: Built
    shared: tuple[str, ...]


_COMPILED: dict[Hashable, Code] = {}


def shared_by_name(outputs: Sequence[Any]) -> dict[str, Any]:
    """The data that `outputs` depend on."""
    shared = [x for x in graph_inputs(outputs) if isinstance(x, TensorSharedVariable)]
    by_name = {x.name: x for x in shared}
    if len(by_name) != len(shared) or None in by_name:
        raise RuntimeError("Every shared variable of a model needs a name of its own.")
    return dict(sorted(by_name.items()))


def code_for(graphs: Callable[[], list[Any]], key: Hashable, values: list[Any]) -> Code:
    """By its `key` in memory or on disk, and failing that by the structure of its graphs."""
    if key is None:
        return _by_structure(graphs(), key, values)
    if key not in _COMPILED:
        helpers.wait_for(key)
        _COMPILED[key] = _loaded(shelf.get(key)) or _by_structure(graphs(), key, values)
    return _COMPILED[key]


def compile_for_another(outputs: list[Any], values: list[Any]) -> None:
    """Leave both functions in Numba's cache, as soon as can be, for another process to find.

    PyTensor would keep each operation's code too, which costs one model what it saves the next.
    """
    for graph, signature in zip(_graphs(outputs, values), (LOGP, EXPAND), strict=True):
        function, _ = _written(graph, len(values), is_logp=signature is LOGP)
        with pytensor.config.change_flags(numba__cache=False):
            _, scope = _written(graph, len(values), is_logp=signature is LOGP)
        _built(function, scope, signature)


def _loaded(entry: shelf.Entry | None) -> Code | None:
    """None if any part of it is no longer to be had."""
    if entry is None or not all(link.restore() for link in entry.links):
        return None
    try:
        return Code(_built(entry.logp, {}, LOGP), _built(entry.expand, {}, EXPAND), entry.shared)
    except numba.core.errors.TypingError:  # Numba has lost it, and the source alone is not enough
        return None


def _by_structure(outputs: list[Any], key: Hashable, values: list[Any]) -> Code:
    """Graphs of the same structure share their code, whatever their keys."""
    structure = _structure([*values, *outputs])
    if structure not in _COMPILED:
        _COMPILED[structure] = _compile(outputs, key, values)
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


def _compile(outputs: list[Any], key: Hashable, values: list[Any]) -> Code:
    names, (of_logp, of_draws) = tuple(shared_by_name(outputs)), _graphs(outputs, values)
    with links_made() as links:  # which compiles the kernels
        logp, logp_scope = _written(of_logp, len(values), is_logp=True)
        expand, expand_scope = _written(of_draws, len(values), is_logp=False)
    helpers.wait_for(helpers.FunctionsOf(key))
    code = Code(_built(logp, logp_scope, LOGP), _built(expand, expand_scope, EXPAND), names)
    if None not in (key, logp.key, expand.key):
        called = tuple({*links, *_own_links().values()})
        shelf.put(key, shelf.Entry(logp, expand, names, called))
    return code


def _graphs(outputs: list[Any], values: list[Any]) -> tuple[Any, Any]:
    """Those of the two functions. Their inputs are `values`, and then the shared variables."""
    shared = shared_by_name(outputs)
    data = [x.type.clone(dtype="float64")() for x in shared.values()]
    swap = {x: new.astype(x.dtype) for x, new in zip(shared.values(), data, strict=True)}
    (logp, *recorded), inputs = graph_replace(outputs, swap, strict=False), [*values, *data]
    return _rewritten(inputs, _with_gradients(logp, values)), _rewritten(inputs, recorded)


def _with_gradients(logp: Any, values: list[Any]) -> list[Any]:
    """Transforms keep every parameter in range, so the distributions' own checks are dropped."""
    rewrites = ["canonicalize", "stabilize", "local_remove_check_parameter"]
    logp = rewrite_graph(logp, include=rewrites)
    return [*(pytensor.grad(logp, values) if values else []), logp]


def _rewritten(inputs: list[Any], outputs: list[Any]) -> Any:
    """PyTensor's graph for Numba. The outputs are copied out at once, so they may be views."""
    borrowed = [pytensor.Out(output, borrow=True) for output in outputs]
    return pytensor.function(inputs, borrowed, mode="NUMBA", on_unused_input="ignore").maker.fgraph


def _own_links() -> dict[str, Link]:
    """The kernels that `_SOURCE` calls."""
    vector, number, whole = types.float64[::1], types.float64, types.intp
    return {
        "to_model": Link.to(affine.to_model, [vector, vector, whole], vector),
        "to_sampler": Link.to(affine.to_sampler, [vector, number, vector, whole, vector], whole),
        "store": Link.to(affine.store, [vector, whole, vector], whole),
    }


def _built(function: shelf.Function, scope: dict[str, Any], signature: Any) -> Built:
    """From Numba's cache if it is there. Only compiling it needs the `scope`."""
    scope = {"__name__": __name__} | scope
    python = compile_numba_function_src(function.source, "entry", scope, cache_key=function.key)
    with lightly_optimised():
        options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        compiled = numba.njit(signature, cache=function.key is not None, **options)(python)
        return Built(address_of(compiled.overloads[signature.args]), compiled)


def _inlined(function: Any) -> Any:
    """PyTensor's function of a graph, to be compiled within its caller and so optimised only once.

    It takes its arguments as one tuple, because Numba cannot inline a call that has over 30.
    """
    python = function.py_func
    names, body = (
        ", ".join(inspect.signature(python).parameters),
        python.__source__.split(":\n", 1)[1],
    )
    source = f"def graph(arguments):\n    {names}, = arguments\n{body}"
    return numba.njit(
        compile_numba_function_src(source, "graph", python.__globals__), inline="always"
    )


def _written(graph: Any, sampled: int, *, is_logp: bool) -> tuple[shelf.Function, dict[str, Any]]:
    """The function of a graph whose first inputs are `sampled`, and the scope of its source."""
    inputs, outputs, own = graph.inputs, graph.outputs, _own_links()
    function, graph_key = numba_funcify_and_cache_key(graph)
    unpack, header = ["at = 0"], LOGP_AT + 1
    for i, variable in enumerate(inputs):
        shape = "".join(f"int(data[{header + axis}]), " for axis in range(variable.ndim))
        header += variable.ndim
        if i == sampled:
            unpack.append("at = d + d * d")
        home = "x" if i < sampled else "affine"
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
        pack="\n    ".join(pack),
        status="to_sampler((out, logp_[0], affine, d, x))" if is_logp else "x.size - int(size)",
    )
    scope = {"np": np, "carray": numba.carray, "pointer": _pointer, "function": _inlined(function)}
    scope |= {name: link.caller() for name, link in own.items()}
    # The cached code calls those by their symbols, which therefore belong in its key.
    symbols = [link.symbol for link in own.values()]
    key = graph_key and hash_from_pickle_dump((graph_key, source, symbols, pytensor.__version__))
    return shelf.Function(source, key if pytensor.config.numba__cache else None), scope
