"""A PyMC model as the sampler sees it."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import graph_replace

from bayesvol.inference.compiled import Target, shared_by_name
from bayesvol.inference.recording import Shapes
from bayesvol.kernels.jit import Floats

# PyTensor's settings are global, so threads take turns to build graphs. They sample side by side.
BUILDING = threading.RLock()
OBSERVED = "y"
_UNCONSTRAIN: dict[Hashable, Callable[..., list[Floats]]] = {}


@dataclass(frozen=True)
class Problem:
    """A PyMC model whose observed variable is `y`, and what the sampler needs beside it.

    Attributes
    ----------
    key
        Equal for models whose graphs differ only in the values of their shared variables.
    parameters, paths
        The variables to record.
    start
        Rough values of the free parameters, by name.
    scales
        Rough sizes of the parameters whose unconstrained value is in the data's unit.
    shifts
        By free variable, a function of the others. The sampler moves the unconstrained value less
        that function, which needs no Jacobian.
    wide_ridges
        Scale the sampler by the draws' spread alone. nutpie's default, which also weighs the
        gradients, takes longer steps but crawls along a ridge.
    """

    model: pm.Model
    key: Hashable
    parameters: list[str]
    paths: list[str]
    start: dict[str, Floats]
    scales: dict[str, Floats]
    shifts: dict[str, Any]
    wide_ridges: bool

    def dims(self, name: str) -> tuple[str, ...]:
        """The dimensions of a recorded variable; for `y`, of its pointwise log-likelihood."""
        dims = tuple(self.model.named_vars_to_dims.get(name, ()))
        return dims[:1] if name == OBSERVED else dims

    @property
    def shapes(self) -> Shapes:
        """Of what each draw records."""
        parts = self.parameters, [*self.paths, OBSERVED]
        return Shapes(*({name: self._shape(name) for name in part} for part in parts))

    def target(self) -> tuple[Target, Floats]:
        """The compiled log-density, and a rough size for each of its parameters."""
        model, values = self.model, self.model.rvs_to_values
        free = [rv for rv in model.free_RVs if rv.name in self.start]
        with BUILDING, np.errstate(all="ignore"):
            if self.key not in _UNCONSTRAIN:
                _UNCONSTRAIN[self.key] = self._unconstrain(free)
            found = _UNCONSTRAIN[self.key](*(self.start[rv.name] for rv in free))
            parameters = {values[rv]: np.array(x, float) for rv, x in zip(free, found, strict=True)}
            paths = {values[rv]: self._shape(rv.name) for rv in model.free_RVs if rv not in free}
            shared = shared_by_name([*model.basic_RVs, values[model[OBSERVED]]])
            target = Target(self._graphs, self.key, parameters, paths, shared)
        scales = [np.full(x.size, self.scales.get(v.name, 1.0)) for v, x in parameters.items()]
        return target, np.concatenate([[], *scales])

    def _shape(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.model.coords[dim]) for dim in self.dims(name))

    def _graphs(self) -> list[Any]:
        """The log-density, then what each draw records, as functions of the value variables."""
        model = self.model
        recorded = model.replace_rvs_by_values([model[n] for n in [*self.parameters, *self.paths]])
        graphs = [model.logp(), *recorded, *model.logp(vars=[model[OBSERVED]], sum=False)]
        for name, shift in self.shifts.items():
            value, (shift,) = model.rvs_to_values[model[name]], model.replace_rvs_by_values([shift])
            graphs = graph_replace(graphs, {value: value + shift}, strict=False)
        return graphs

    def _unconstrain(self, free: list[Any]) -> Callable[..., list[Floats]]:
        """From rough values to the sampler's.

        One outside limits that others set goes to their middle.
        """
        inputs, found = [rv.type() for rv in free], {}
        inside: dict[Any, Any] = {}
        for rv, value in zip(free, inputs, strict=True):
            graphs = [value, value]
            if (transform := self.model.rvs_to_transforms[rv]) is not None:
                loose = transform.forward(value, *rv.owner.inputs)
                loose = pt.switch(pt.isfinite(loose), loose, 0.0)
                graphs = [loose, transform.backward(loose, *rv.owner.inputs)]
            found[rv.name], inside[rv] = (
                graph_replace(graphs, inside, strict=False) if inside else graphs
            )
        for name, shift in self.shifts.items():
            found[name] -= graph_replace(shift, inside, strict=False)
        unrewritten = pytensor.compile.Mode("py", None)
        return pytensor.function(inputs, list(found.values()), mode=unrewritten)
