"""Draws from a PyMC model."""

import threading
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import pyarrow
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import graph_replace

from bayesvol.exceptions import SpecificationError
from bayesvol.inference.compiled import Target
from bayesvol.inference.importance import importance_sample
from bayesvol.inference.laplace import approximate
from bayesvol.kernels.jit import Floats
from bayesvol.options import one_of, probability, whole

MOST_BYTES = 8 * 2**30
# PyTensor's settings are global, so threads take turns to build graphs. They sample side by side.
BUILDING = threading.Lock()

_OBSERVED = "y"
_SPREAD = 1.5  # chains start this many posterior standard deviations apart
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True)
class Settings:
    """The options of one run of the sampler."""

    draws: int
    tune: int
    chains: int
    seed: int
    target_accept: float
    method: str

    def __post_init__(self) -> None:
        one_of("method", self.method, ("nuts", "importance"))
        for name, least in {"draws": 4, "tune": 10, "chains": 1, "seed": 0}.items():
            object.__setattr__(self, name, whole(name, getattr(self, name), least))
        object.__setattr__(self, "target_accept", probability("target_accept", self.target_accept))


@dataclass(frozen=True)
class Problem:
    """A PyMC model whose observed variable is `y`, and what the sampler needs beside it.

    Attributes
    ----------
    key
        Equal for models whose graphs differ only in the values of their shared variables.
    variables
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
    variables: list[str]
    start: dict[str, Floats]
    scales: dict[str, Floats]
    shifts: dict[str, Any]
    wide_ridges: bool

    def dims(self, name: str) -> tuple[str, ...]:
        """The dimensions of a recorded variable; for `y`, of its pointwise log-likelihood."""
        dims = tuple(self.model.named_vars_to_dims.get(name, ()))
        return dims[:1] if name == _OBSERVED else dims

    def target(self) -> tuple[Target, Floats]:
        """The compiled log-density, and a rough size for each of its parameters."""
        model = self.model
        graphs = model.replace_rvs_by_values([model[name] for name in self.variables])
        graphs += model.logp(vars=[model[_OBSERVED]], sum=False)
        parameters, logp = self._unconstrained(), model.logp()
        for name, shift in self.shifts.items():
            value, (shift,) = model.rvs_to_values[model[name]], model.replace_rvs_by_values([shift])
            logp, *graphs = graph_replace([logp, *graphs], {value: value + shift}, strict=False)
            at_start = shift.eval(parameters, mode="FAST_COMPILE", on_unused_input="ignore")
            parameters[value] = np.asarray(parameters[value] - at_start)
        outputs = {
            name: (graph, tuple(len(model.coords[dim]) for dim in self.dims(name)))
            for name, graph in zip([*self.variables, _OBSERVED], graphs, strict=True)
        }
        paths = {
            model.rvs_to_values[path]: tuple(len(model.coords[d]) for d in self.dims(path.name))
            for path in model.free_RVs
            if path.name not in self.start
        }
        scales = [np.full(x.size, self.scales.get(v.name, 1.0)) for v, x in parameters.items()]
        target = Target(logp, self.key, parameters, paths, outputs)
        return target, np.concatenate([[], *scales])

    def _unconstrained(self) -> dict[Any, Floats]:
        """The start by value variable. One outside limits that others set moves to their middle."""
        model, start, found = self.model, {}, {}
        for variable in (rv for rv in model.free_RVs if rv.name in self.start):
            value, transform = self.start[variable.name], model.rvs_to_transforms[variable]
            if transform is None:
                start[variable] = found[model.rvs_to_values[variable]] = value
                continue
            free = transform.forward(pt.as_tensor(value), *variable.owner.inputs)
            free = pt.switch(pt.isfinite(free), free, 0.0)
            graphs = [free, transform.backward(free, *variable.owner.inputs)]
            constants = {rv: pt.constant(x, dtype=rv.dtype) for rv, x in start.items()}
            graphs = graph_replace(graphs, constants, strict=False) if constants else graphs
            with np.errstate(all="ignore"):
                both = pytensor.function([], graphs, mode="FAST_COMPILE")()
            found[model.rvs_to_values[variable]], start[variable] = both
        return found


def sample(
    problem: Problem, settings: Settings, *, cores: int | None, progress: bool
) -> xr.DataTree:
    """The groups posterior, log_likelihood and sample_stats."""
    _refuse_if_too_large(problem, settings)
    with BUILDING:
        target, scales = problem.target()
    if target(target.start)[0] == -np.inf:
        raise SpecificationError(
            "The posterior density is zero where sampling would start. Check that the priors "
            "and pinned values suit the data's unit, and allow a stationary log-variance."
        )
    rng = np.random.default_rng(settings.seed)
    if not target.start.size:
        raise SpecificationError("Every parameter is pinned, so there is nothing to sample.")
    centre, root = approximate(target, scales, rng)
    if settings.method == "importance":
        found = importance_sample(target, centre, root, settings.chains * settings.draws, rng)
        attributes = {"pareto_k": found.pareto_k, "importance_ess": found.effective_size}
        return _as_tree(
            problem, settings, target.record(found.points), {"lp": found.logp}, attributes
        )

    def initial_point(seed: int) -> Floats:
        point = np.random.default_rng(seed).standard_normal(target.start.size)
        point[: centre.size] *= _SPREAD
        return point

    sampler = nutpie.sample(
        target.for_nutpie(centre, root, initial_point),
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=None if cores is None else whole("cores", cores, 1),
        seed=int(rng.integers(2**63)),
        target_accept=settings.target_accept,
        **(
            {"adaptation": "draw_diag", "early_window_switch_freq": 40}
            if problem.wide_ridges
            else {}
        ),
        # Transported paths are nearly standard normal, for which this integrator makes no error.
        exact_normal_trajectory=target.start.size > target.parameters,
        progress_bar=progress,
        return_raw_trace=True,
        blocking=False,  # a blocking call would return a partial trace when interrupted
    )
    try:
        draws, statistics = sampler.wait().get_arrow_trace()
    except BaseException:
        sampler.cancel()
        raise

    def kept(batches: Any, name: str) -> Floats:
        columns = [pyarrow.record_batch(batch).column(name)[settings.tune :] for batch in batches]
        flat = [c.flatten() if hasattr(c, "flatten") else c for c in columns]
        return np.concatenate([c.to_numpy(zero_copy_only=False) for c in flat])

    recorded = {name: kept(draws, name) for name in [*problem.variables, _OBSERVED]}
    return _as_tree(
        problem,
        settings,
        recorded,
        {new: kept(statistics, old) for old, new in _STATISTICS.items()},
        {},
    )


def _refuse_if_too_large(problem: Problem, settings: Settings) -> None:
    coords = problem.model.coords
    names = [*problem.variables, _OBSERVED]
    width = sum(np.prod([len(coords[dim]) for dim in problem.dims(name)]) for name in names)
    size = 8 * width * settings.chains * (settings.draws + settings.tune)
    if size > MOST_BYTES:
        raise SpecificationError(
            f"These draws would take {size / 2**30:.1f} GB, and the limit is "
            f"{MOST_BYTES // 2**30} GB. Ask for fewer draws or chains."
        )


def _as_tree(
    problem: Problem,
    settings: Settings,
    recorded: dict[str, Floats],
    statistics: dict[str, Floats],
    attributes: dict[str, float],
) -> xr.DataTree:
    """Groups from flat arrays that run over chains, then draws."""
    samples = {"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)}

    def group(arrays: dict[str, Floats]) -> xr.Dataset:
        sizes = {dim: len(values) for dim, values in (problem.model.coords | samples).items()}
        dims = {name: (*samples, *problem.dims(name)) for name in arrays}
        shaped = {
            k: (dims[k], x.reshape([sizes[dim] for dim in dims[k]])) for k, x in arrays.items()
        }
        return xr.Dataset(shaped, samples)

    groups = {
        "posterior": group({name: recorded[name] for name in problem.variables}),
        "log_likelihood": group({_OBSERVED: recorded[_OBSERVED]}),
        "sample_stats": group(statistics).assign_attrs(attributes),
    }
    return xr.DataTree.from_dict(groups)
