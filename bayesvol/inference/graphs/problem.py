"""A PyMC model prepared for the sampler."""

import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph import graph_inputs, graph_replace
from pytensor.tensor.sharedvar import TensorSharedVariable

from bayesvol.backend.graphs.compiled import Target
from bayesvol.backend.graphs.machine_code import Key, compile_for_another, shared_by_name
from bayesvol.backend.graphs.structure import outline_of
from bayesvol.backend.jit import Floats
from bayesvol.inference.mcmc.recording import Shapes
from bayesvol.model.graph import Reparameterisation

# PyTensor's settings are global, so one thread builds graphs at a time. Sampling is concurrent.
BUILDING = threading.RLock()
OBSERVED = "y"
UNREWRITTEN = pytensor.compile.Mode("py", None)  # for a small graph that runs only a few times

# A function of the initial values and some shared variables, with the names of those variables.
type _Unconstrain = tuple[Callable[..., list[Floats]], tuple[str, ...]]

_UNCONSTRAIN: dict[Key, _Unconstrain] = {}
_CACHE_SIZE = 64


@contextmanager
def building() -> Iterator[None]:
    """Hold the graph-building lock, and use double precision whatever the user has set."""
    with BUILDING, pytensor.config.change_flags(floatX="float64"):
        yield


class Added(NamedTuple):
    """A variable that a user added to a model, and that is to be recorded.

    Attributes
    ----------
    start
        The unconstrained initial value; None if the variable is deterministic.
    is_path
        Whether the variable is recorded and sampled like a latent path, not like a parameter.
    """

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    start: Floats | None
    is_path: bool


@dataclass(frozen=True)
class Problem:
    """A PyMC model whose observed variable is `y`, and what the sampler needs beside it.

    Attributes
    ----------
    key
        The specification, which with the outline of `model` identifies the compiled code. If
        None, the graphs are built and compared, which takes longer.
    parameters, paths
        The family's own variables to record.
    latent
        The number of `paths` that belong to the model. They precede the sampler's auxiliary paths.
    start
        Initial values of the free parameters, by name.
    scales
        Approximate scales of the parameters whose unconstrained value is in the data's unit.
    reparameterisations
        The reparameterisations that remove a ridge or a funnel, by free variable.
    wide_ridges
        Whether to adapt the mass matrix to the variance of the draws alone. nutpie's default, which
        also uses the gradients, takes longer steps but mixes slowly along a ridge.
    kinked
        Whether the log-density has kinks, so that its Hessian needs a wide finite-difference step.
    added
        The user's variables, by name.
    """

    model: pm.Model
    key: Hashable
    parameters: list[str]
    paths: list[str]
    latent: int
    start: dict[str, Floats]
    scales: dict[str, Floats]
    reparameterisations: dict[str, Reparameterisation]
    wide_ridges: bool
    kinked: bool
    added: dict[str, Added] = field(default_factory=dict)

    @property
    def short(self) -> list[str]:
        """The names of the variables that are recorded at every draw."""
        return [*self.parameters, *(name for name, x in self.added.items() if not x.is_path)]

    @property
    def long(self) -> list[str]:
        """The names of the variables thinned like the paths, except for the log-likelihood."""
        return [*self.paths, *(name for name, x in self.added.items() if x.is_path)]

    @property
    def observed(self) -> list[str]:
        """The names of the observed variables, whose log-likelihood terms are recorded."""
        return [OBSERVED]

    def dims(self, name: str) -> tuple[str, ...]:
        """Return the dimensions of a recorded variable, or of the log-likelihood for `y`."""
        if name in self.added:
            return self.added[name].dims
        dims = tuple(self.model.named_vars_to_dims.get(name, ()))
        return dims[:1] if name == OBSERVED else dims

    @property
    def shapes(self) -> Shapes:
        """The shapes of the variables that each draw records."""
        parts = self.short, [*self.long, OBSERVED]
        short, long = ({name: self._shape(name) for name in part} for part in parts)
        return Shapes(short, long, self.latent)

    def target(self) -> tuple[Target, Floats]:
        """Return the compiled log-density, and an approximate scale for each parameter."""
        with building(), np.errstate(all="ignore"):
            graphs = cache(self._graphs)
            key = self.code_key()
            parameters, paths = self._sampled(key)
            shared = shared_by_name(graphs() if key is None else self._roots())
            target = Target(graphs, key, parameters, paths, shared)
        scales = [np.full(x.size, self.scales.get(v.name, 1.0)) for v, x in parameters.items()]
        return target, np.concatenate([[], *scales])

    def code_key(self) -> Key | None:
        """Return the key of the compiled code, or None if only the graphs can identify it."""
        if self.key is None:
            return None
        reparameterised = [self.model[name] for name in self.reparameterisations]
        jacobians = [pt.as_tensor(x.log_jacobian) for x in self.reparameterisations.values()]
        return Key(self.key, outline_of([*self._roots(), *reparameterised, *jacobians]))

    def compile_for_another(self) -> None:
        """Compile everything that `target` needs except the kernels, for another process."""
        with building(), np.errstate(all="ignore"):
            parameters, paths = self._sampled(None)
            compile_for_another(self._graphs(), [*parameters, *paths])

    def _sampled(self, key: Key | None) -> tuple[dict[Any, Floats], dict[Any, tuple[int, ...]]]:
        """Return each parameter's initial value and each path's shape, by value variable."""
        model = self.model
        values = model.rvs_to_values
        free = [rv for rv in model.free_RVs if rv.name in self.start]
        unconstrain, names = self._unconstraining(free, key)
        shared = shared_by_name(self._roots()) if names else {}
        data = [shared[name].get_value() for name in names]
        initial = unconstrain(*(self.start[rv.name] for rv in free), *data)
        parameters = {values[rv]: np.array(x, float) for rv, x in zip(free, initial, strict=True)}
        for name, reparameterisation in self.reparameterisations.items():
            if (start := reparameterisation.start) is not None and name in self.start:
                value = values[model[name]]
                parameters[value] = np.broadcast_to(start, parameters[value].shape)
        sampled = [name for name in self.paths if model[name] in model.free_RVs]
        paths = {values[model[name]]: self._shape(name) for name in sampled}
        for name, added in self.added.items():
            if added.start is not None and added.is_path:
                paths[values[model[name]]] = added.start.shape
            elif added.start is not None:
                parameters[values[model[name]]] = added.start
        return parameters, paths

    def _roots(self) -> list[Any]:
        """Return variables that depend on all the data, without building `_graphs`."""
        model = self.model
        recorded = [model[name] for name in (*self.short, *self.long)]
        reparameterised = [x.value for x in self.reparameterisations.values()]
        observed = model.rvs_to_values[model[OBSERVED]]
        return [*model.basic_RVs, *model.potentials, observed, *recorded, *reparameterised]

    def _shape(self, name: str) -> tuple[int, ...]:
        if name in self.added:
            return self.added[name].shape
        return tuple(length_of(self.model, dim) for dim in self.dims(name))

    def _graphs(self) -> list[Any]:
        """Return the log-density and the recorded outputs, as graphs of the value variables."""
        model = self.model
        recorded = model.replace_rvs_by_values([model[n] for n in [*self.short, *self.long]])
        graphs = [model.logp(), *recorded, *model.logp(vars=[model[OBSERVED]], sum=False)]
        graphs = substituted(model, self.reparameterisations, graphs)
        return frozen(graphs, model.dim_lengths.values() if self.key is None else ())

    def _unconstraining(self, free: list[Any], key: Key | None) -> _Unconstrain:
        """Return the result of `_unconstrain`, which is cached for the most recent keys."""
        if key is None:
            return self._unconstrain(free)
        if key not in _UNCONSTRAIN:
            if len(_UNCONSTRAIN) >= _CACHE_SIZE:
                del _UNCONSTRAIN[next(iter(_UNCONSTRAIN))]
            _UNCONSTRAIN[key] = self._unconstrain(free)
        return _UNCONSTRAIN[key]

    def _unconstrain(self, free: list[Any]) -> _Unconstrain:
        """Compile the map from initial values to the sampler's unconstrained values.

        A value outside the limits that other parameters set is moved to the middle of its range.
        """
        inputs = [rv.type() for rv in free]
        initial = {}
        inside: dict[Any, Any] = {}
        for rv, value in zip(free, inputs, strict=True):
            graphs = [value, value]
            if (transform := self.model.rvs_to_transforms[rv]) is not None:
                unconstrained = transform.forward(value, *rv.owner.inputs)
                unconstrained = pt.switch(pt.isfinite(unconstrained), unconstrained, 0.0)
                graphs = [unconstrained, transform.backward(unconstrained, *rv.owner.inputs)]
            if inside:
                graphs = graph_replace(graphs, inside, strict=False)
            initial[rv.name], inside[rv] = graphs
        for name, reparameterisation in self.reparameterisations.items():
            if reparameterisation.start is None:
                value_variable = self.model.rvs_to_values[self.model[name]]
                at_zero = inside | {value_variable: pt.zeros_like(initial[name])}
                initial[name] -= graph_replace(reparameterisation.value, at_zero, strict=False)
        outputs = list(initial.values())
        shared = {} if self.key is None else shared_by_name(outputs)
        data = {variable: variable.type() for variable in shared.values()}
        outputs = graph_replace(outputs, data) if data else outputs
        function = pytensor.function([*inputs, *data.values()], outputs, mode=UNREWRITTEN)
        return function, tuple(shared)


def substituted(
    model: pm.Model, reparameterisations: Mapping[str, Reparameterisation], graphs: list[Any]
) -> list[Any]:
    """Return the log-density and any other `graphs`, with the reparameterisations applied.

    They are applied simultaneously, through placeholders, because one may use another's value.
    """
    if not reparameterisations:
        return graphs
    originals = [model.rvs_to_values[model[name]] for name in reparameterisations]
    values = [x.value for x in reparameterisations.values()]
    log_jacobian = sum(pt.sum(x.log_jacobian) for x in reparameterisations.values())
    *values, log_jacobian = model.replace_rvs_by_values([*values, log_jacobian])
    placeholders = {original: original.type() for original in originals}
    logp, *recorded = graph_replace(graphs, placeholders, strict=False)
    replaced = dict(zip(placeholders.values(), values, strict=True))
    return graph_replace([logp + log_jacobian, *recorded], replaced, strict=False)


def frozen(graphs: list[Any], lengths: Iterable[Any]) -> list[Any]:
    """Return `graphs` with constants for the dimension `lengths` and for unnamed shared data.

    Constant lengths make the code faster, and only named data can be its inputs.
    """
    lengths = set(lengths)
    fixed = {
        x: x.type.make_constant(x.get_value())
        for x in graph_inputs(graphs)
        if isinstance(x, TensorSharedVariable) and (x in lengths or x.name is None)
    }
    return graph_replace(graphs, fixed) if fixed else graphs


def length_of(model: pm.Model, dim: str) -> int:
    """Return the present length of one of the model's dimensions."""
    length = model.dim_lengths[dim]
    if isinstance(length, SharedVariable):
        return int(length.get_value())
    with building():
        return int(length.eval(mode=UNREWRITTEN))
