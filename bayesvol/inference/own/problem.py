"""A user's PyMC model prepared for the sampler.

The sampler's vector has three parts. The parameters are whitened jointly. The elements of large
variables are only centred and scaled. The latent paths are white noise, through their transforms.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.compile import SharedVariable
from pytensor.graph import FunctionGraph, clone_replace, graph_inputs, graph_replace
from pytensor.graph.rewriting.basic import dfs_rewriter
from pytensor.tensor.sharedvar import TensorSharedVariable

from bayesvol.backend.graphs.compiled import Target
from bayesvol.backend.graphs.machine_code import shared_by_name
from bayesvol.backend.jit import Floats
from bayesvol.exceptions import SpecificationError
from bayesvol.inference.graphs.guided import Guided
from bayesvol.inference.graphs.path import Transport
from bayesvol.inference.graphs.problem import UNREWRITTEN, building, frozen, substituted
from bayesvol.inference.mcmc.recording import Shapes
from bayesvol.inference.own.levels import standardised_means

LARGEST_PARAMETER = 50
"""The most elements of a variable that is whitened, and shown in the summary."""

_MOST_WHITENED = 200  # whitening costs the square of this number at every step


def check_continuous(variables: list[Any]) -> None:
    """Raise an error if any of the free `variables` is discrete."""
    for variable in variables:
        if not variable.dtype.startswith("float"):
            raise SpecificationError(
                f"{variable.name} is discrete, and this sampler needs gradients. Marginalise it "
                "out, or use pm.sample."
            )


def dims_of(model: pm.Model, name: str, ndim: int) -> tuple[str, ...]:
    """Return the names of a variable's first `ndim` dimensions, with ArviZ's defaults."""
    declared = [*model.named_vars_to_dims.get(name, ()), *[None] * ndim][:ndim]
    return tuple(dim or f"{name}_dim_{axis}" for axis, dim in enumerate(declared))


class OwnProblem:
    """The graphs and the layout of a user's model.

    Attributes
    ----------
    short, long, observed, shapes
        The recorded variables, as in `Problem`.
    parameters, large, paths
        The free variables in each part of the sampler's vector.
    guided
        The transforms of the paths whose sites can be refitted, by name.
    slices
        The position of each free variable in the sampler's vector.
    """

    wide_ridges = False

    def __init__(self, model: pm.Model) -> None:
        if not model.free_RVs:
            raise SpecificationError("The model has no free variables, so it has no posterior.")
        check_continuous(model.free_RVs)
        self.model = model
        transforms = {rv.name: model.rvs_to_transforms[rv] for rv in model.free_RVs}
        self.guided = {name: x for name, x in transforms.items() if isinstance(x, Guided)}
        self.paths = [name for name, x in transforms.items() if isinstance(x, Transport)]
        self.observed = [rv.name for rv in model.observed_RVs]
        self._values = {rv.name: model.rvs_to_values[rv] for rv in model.free_RVs}
        with building(), np.errstate(all="ignore"):
            try:
                self._build()
            except ValueError as error:
                if not self.guided or "shape" not in str(error).lower():
                    raise
                shapes = ", ".join(f"{name} {x.shape}" for name, x in self.guided.items())
                raise SpecificationError(
                    f"The shapes in the model do not agree ({str(error).splitlines()[0]}). Each "
                    f"log-variance has the shape of its guide: {shapes}."
                ) from error

    def dims(self, name: str) -> tuple[str, ...]:
        """Return the dimensions of a recorded variable, or of an observed one's log-likelihood."""
        return dims_of(self.model, name, len(self._shapes[name]))

    def target(self) -> Target:
        """Return the compiled log-density."""
        values = self._values
        parameters = {values[name]: self._start[name] for name in self.parameters}
        noise = {values[name]: self._start[name].shape for name in (*self.large, *self.paths)}
        with building(), np.errstate(all="ignore"):
            try:
                shared = shared_by_name(self._graphs)
                return Target(lambda: self._graphs, None, parameters, noise, shared)
            except (NotImplementedError, pytensor.gradient.NullTypeGradError) as error:
                raise SpecificationError(
                    f"This sampler needs the gradient of the model, which PyTensor cannot give: "
                    f"{str(error).strip() or 'an operation has none.'} Use pm.sample."
                ) from error

    def standardising(self, target: Target, centre: Floats, scale: Floats) -> dict[str, Floats]:
        """Return the data under which noise e in a large variable means centre + scale e now."""
        data = {}
        for name in self.large:
            shape = self._start[name].shape
            at = self.slices[name]
            old_centre, old_scale = target.data[_key(name)]
            new_centre = old_centre + old_scale * centre[at].reshape(shape)
            data[_key(name)] = np.array([new_centre, old_scale * scale[at].reshape(shape)])
        return data

    def dynamics(self, point: Floats, data: Mapping[str, Floats]) -> dict[str, Floats]:
        """Return the `lanes` dynamics of each guided path, at a point of the sampler."""
        values = [point[at].reshape(self._start[name].shape) for name, at in self.slices.items()]
        return dict(zip(self.guided, self._dynamics(values, data), strict=True))

    def failures(self, data: Mapping[str, Floats]) -> list[str]:
        """Return the names of the terms whose log-density is not finite at the initial values."""
        zero = {name: 0 * self._start[name] for name in self.large}
        values = [(self._start | zero)[name] for name in self.slices]
        terms = [*self.model.basic_RVs, *self.model.potentials]
        with building(), np.errstate(all="ignore"):
            graphs = self._prepared([0.0, *self.model.logp(terms, sum=False)])[1:]
            logp = self._evaluator(_without_checks(graphs))
            totals = [np.sum(x) for x in logp(values, data)]
        return [term.name for term, x in zip(terms, totals, strict=True) if not np.isfinite(x)]

    def _build(self) -> None:
        model = self.model
        self._sites = {
            constant: pytensor.shared(constant.data, name=name, shape=constant.type.shape)
            for transform in self.guided.values()
            for name, constant in transform.constants.items()
        }
        self._levels = standardised_means(model, self.guided)
        point = model.initial_point(random_seed=0)
        self._start = {name: np.array(point[x.name], float) for name, x in self._values.items()}
        self._arrange()

        names = [x.name for x in (*model.free_RVs, *model.deterministics)]
        terms = model.logp([*model.observed_RVs, *model.free_RVs, *model.potentials], sum=False)
        variables = [model[name] for name in names]
        recorded = dict(zip(names, model.replace_rvs_by_values(variables), strict=True))
        recorded |= dict(zip(self.observed, terms, strict=False))
        _check_not_random(recorded)
        self._shapes = shapes_of(recorded, model.value_vars, point)
        is_long = {name: np.prod(self._shapes[name]) > LARGEST_PARAMETER for name in names}
        self.long = [name for name in names if is_long[name] or name in self.paths]
        self.short = [name for name in names if name not in self.long]
        parts = self.short, [*self.long, *self.observed]
        short, long = ({name: self._shapes[name] for name in part} for part in parts)
        self.shapes = Shapes(short, long, latent=0)

        for name in (*self._levels, *self.paths):
            self._start[name] = 0 * self._start[name]
        self._scalings = {
            name: pytensor.shared(np.array([start, np.ones(start.shape)]), name=_key(name))
            for name, start in self._start.items()
            if name in self.large
        }
        dynamics = [
            x.dynamics(*x.parameters(model[k].owner.inputs)) for k, x in self.guided.items()
        ]
        outputs = [recorded[name].astype("float64") for name in (*short, *long)]
        logp = pt.sum([pt.sum(term) for term in terms])
        graphs = self._prepared([logp, *outputs, *model.replace_rvs_by_values(dynamics)])
        self._graphs = graphs[: 1 + len(outputs)]
        self._dynamics = self._evaluator(graphs[1 + len(outputs) :])

    def _arrange(self) -> None:
        """Assign each free variable to a part of the sampler's vector."""
        sizes = {name: x.size for name, x in self._start.items() if name not in self.paths}
        by_size = sorted(sizes, key=sizes.__getitem__)
        totals = dict(zip(by_size, np.cumsum(sorted(sizes.values())), strict=True))
        self.large = [
            x for x in sizes if sizes[x] > LARGEST_PARAMETER or totals[x] > _MOST_WHITENED
        ]
        self.parameters = [name for name in sizes if name not in self.large]
        self.slices = {}
        at = 0
        for name in (*self.parameters, *self.large, *self.paths):
            self.slices[name] = slice(at, at := at + self._start[name].size)

    def _prepared(self, graphs: list[Any]) -> list[Any]:
        """Return the log-density and other graphs as functions of the sampler's variables."""
        graphs = substituted(self.model, self._levels, [pt.as_tensor(x) for x in graphs])
        scaled = {}
        for name, scaling in self._scalings.items():
            value = self._values[name]
            scaled[value] = value.type.filter_variable(scaling[0] + scaling[1] * value)
        graphs = graph_replace(graphs, scaled, strict=False) if scaled else graphs
        graphs = clone_replace(graphs, self._sites) if self._sites and graphs else graphs
        return frozen(graphs, self.model.dim_lengths.values())

    def _evaluator(self, graphs: list[Any]) -> Callable[..., list[Floats]]:
        """Return a function of the values of the sampler's variables, and of the data by name."""
        shared = shared_by_name(graphs)
        inputs = {x: x.type() for x in shared.values()}
        function = pytensor.function(
            [*(self._values[name] for name in self.slices), *inputs.values()],
            graph_replace(graphs, inputs) if inputs else graphs,
            mode=UNREWRITTEN,
            on_unused_input="ignore",
            allow_input_downcast=True,
        )
        return lambda values, data: function(*values, *(data[name] for name in shared))


def _key(name: str) -> str:
    return f"{name}__centre_and_scale"


def _without_checks(graphs: list[Any]) -> list[Any]:
    """Return `graphs` with minus infinity, and not an exception, for a parameter out of range."""
    rewriter = dfs_rewriter(local_check_parameter_to_ninf_switch)
    graph = FunctionGraph(outputs=graphs, copy_inputs=False, copy_orphans=False)
    rewriter.rewrite(graph)
    return graph.outputs


def _check_not_random(graphs: Mapping[str, Any]) -> None:
    for name, graph in graphs.items():
        for x in graph_inputs([graph]):
            if isinstance(x, SharedVariable) and not isinstance(x, TensorSharedVariable):
                raise SpecificationError(
                    f"{name} depends on random numbers or on data that are not a dense array, as "
                    "with minibatches. Use pm.sample."
                )


def shapes_of(
    graphs: Mapping[str, Any], values: list[Any], point: Mapping[str, Floats]
) -> dict[str, tuple[int, ...]]:
    """Return the shape of each graph, evaluating it at `point` if its type does not say."""
    shapes = {name: graph.type.shape for name, graph in graphs.items()}
    if unknown := [name for name, shape in shapes.items() if None in shape]:
        outputs = _without_checks([graphs[name] for name in unknown])
        evaluate = pytensor.function(values, outputs, mode=UNREWRITTEN, on_unused_input="ignore")
        results = evaluate(*(point[x.name] for x in values))
        shapes |= {name: x.shape for name, x in zip(unknown, results, strict=True)}
    return shapes
