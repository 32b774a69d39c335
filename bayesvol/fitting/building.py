"""Construction of the PyMC model, and of the sampler's task, from a model and its data."""

from collections.abc import Collection
from typing import Any, NamedTuple

import pymc as pm

from bayesvol.data.returns import Returns
from bayesvol.fitting.first_use import key_of
from bayesvol.inference.graphs.extension import Extension
from bayesvol.inference.graphs.inputs import SamplersModel
from bayesvol.inference.graphs.parameters import variables_of
from bayesvol.inference.graphs.problem import Problem, building
from bayesvol.inference.graphs.task import Task
from bayesvol.model.contract import BoundModel
from bayesvol.model.graph import Graph
from bayesvol.model.model import ParametricModel
from bayesvol.params.labels import labels_of
from bayesvol.params.values import Values


class Origin(NamedTuple):
    """The inputs from which a PyMC model was built, and the names of its original variables."""

    model: ParametricModel
    returns: Returns
    graph: Graph
    names: frozenset[str]


class BuiltModel(pm.Model):
    """An ordinary PyMC model that also records its origin, for `bv.sample`."""

    origin: Origin

    @property
    def prefix(self) -> str:
        """The prefix of the enclosing model, if any. PyMC would append this model's empty name."""
        return "" if self.isroot else self.parent.prefix


def for_user(model: ParametricModel, returns: Returns) -> BuiltModel:
    """Return the PyMC model that `model.build` gives to the user."""
    bound = model.family.bound_to(returns)
    # PyMC would convert nanosecond Timestamps to dates that differ from those of a fit.
    coords = _coords(bound) | {"time": returns.time.to_numpy()}
    with building(), BuiltModel(coords=coords) as built:
        graph = bound.build()
    built.origin = Origin(model, returns, graph, frozenset(built.named_vars))
    return built


def for_sampler(model: ParametricModel, returns: Returns) -> Task:
    """Return the sampling task of a fit, whose compiled code can be reused for any data."""
    bound = model.family.bound_to(returns)
    # model=None keeps it independent of any model context that the user has open.
    with building(), SamplersModel(coords=_coords(bound), model=None) as built:
        series_dims = ("series", "source", "pair") if model.family.traits.is_wide else ()
        built.dims_of_data = ("regressor", "variance_regressor", *series_dims)
        built.is_built_in = key_of(model, returns) is not None
        return task_of(model, built, returns, bound.build())


def task_of(
    model: ParametricModel,
    built: pm.Model,
    returns: Returns,
    graph: Graph,
    without: Collection[str] = (),
) -> Task:
    """Return the task of sampling the open PyMC model, excluding the variables in `without`."""
    bound = model.family.bound_to(returns)
    start: Values = {}
    scales: Values = {}
    for name, variable in (graph.variables or variables_of(bound)).items():
        start |= variable.start(built, graph.initial_values[name])
        if name in graph.scales:
            scales |= variable.scales(graph.scales[name])
    # The free variables are recorded too, because PyMC's functions look for them.
    free = [rv.name for rv in built.free_RVs if rv.name not in without]
    names = [parameter.name for parameter in bound.parameters]
    latent = model.family.traits.latent_paths
    problem = Problem(
        built,
        key=key_of(model, returns),
        parameters=list(dict.fromkeys([*names, *(name for name in free if name in start)])),
        paths=list(dict.fromkeys([*latent, *(name for name in free if name not in start)])),
        latent=len(latent),
        start=start,
        scales=scales,
        reparameterisations=graph.reparameterisations(built) if graph.reparameterisations else {},
        wide_ridges=bound.hints.wide_ridges,
        kinked=bound.hints.kinked,
    )
    pymc_coords = {dim: list(x) for dim, x in built.coords.items() if x is not None}
    return Task(model, returns, problem, pymc_coords | _coords(bound), graph, Extension())


def _coords(bound: BoundModel[Any]) -> dict[str, Any]:
    labels = labels_of(bound.data)
    coords = {
        dim: labels.get(dim, range(1, size + 1))
        for parameter in bound.parameters
        for dim, size in zip(parameter.dims, parameter.shape, strict=True)
    }
    return coords | {"time": bound.data.time, "series": bound.data.names}
