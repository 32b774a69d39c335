"""Draws from a PyMC model by NUTS."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import pyarrow
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayesvol.exceptions import SpecificationError
from bayesvol.inference.compiled import Target
from bayesvol.inference.laplace import approximate
from bayesvol.kernels.jit import Floats
from bayesvol.options import probability, whole

MOST_BYTES = 8 * 2**30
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

    def __post_init__(self) -> None:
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
    """

    model: pm.Model
    key: Hashable
    variables: list[str]
    start: dict[str, Floats]
    scales: dict[str, Floats]

    def dims(self, name: str) -> tuple[str, ...]:
        """The dimensions of a recorded variable; for `y`, of its pointwise log-likelihood."""
        dims = tuple(self.model.named_vars_to_dims.get(name, ()))
        return dims[:1] if name == _OBSERVED else dims

    def target(self) -> tuple[Target, Floats]:
        """The compiled log-density, and a rough size for each of its parameters."""
        model = self.model
        graphs = model.replace_rvs_by_values([model[name] for name in self.variables])
        graphs += model.logp(vars=[model[_OBSERVED]], sum=False)
        outputs = {
            name: (graph, tuple(len(model.coords[dim]) for dim in self.dims(name)))
            for name, graph in zip([*self.variables, _OBSERVED], graphs, strict=True)
        }
        parameters = {model.rvs_to_values[model[name]]: self._free(name) for name in self.start}
        paths = {
            model.rvs_to_values[path]: tuple(len(model.coords[d]) for d in self.dims(path.name))
            for path in model.free_RVs
            if path.name not in self.start
        }
        scales = [np.full(x.size, self.scales.get(v.name, 1.0)) for v, x in parameters.items()]
        target = Target(model, self.key, parameters, paths, outputs)
        return target, np.concatenate([[], *scales])

    def _free(self, name: str) -> Floats:
        """The start of a parameter on its unconstrained scale."""
        variable = self.model[name]
        if (transform := self.model.rvs_to_transforms[variable]) is None:
            return self.start[name]
        free = transform.forward(pt.as_tensor(self.start[name]), *variable.owner.inputs)
        return free.eval(mode="FAST_COMPILE")


def sample(
    problem: Problem, settings: Settings, *, cores: int | None, progress: bool
) -> xr.DataTree:
    """The groups posterior, log_likelihood and sample_stats."""
    _refuse_if_too_large(problem, settings)
    target, scales = problem.target()
    if target(target.start)[0] == -np.inf:
        raise SpecificationError(
            "The posterior density is zero where sampling would start. Check that the priors "
            "and pinned values suit the data's unit, and allow a stationary log-variance."
        )
    rng = np.random.default_rng(settings.seed)
    centre, root = approximate(target, scales, rng)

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
        progress_bar=progress,
        return_raw_trace=True,
        blocking=False,  # a blocking call would return a partial trace when interrupted
    )
    try:
        draws, statistics = sampler.wait().get_arrow_trace()
    except BaseException:
        sampler.cancel()
        raise
    return _as_tree(problem, settings, draws, statistics)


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


def _as_tree(problem: Problem, settings: Settings, draws: Any, statistics: Any) -> xr.DataTree:
    coords = problem.model.coords

    def column(batches: Any, name: str, dims: tuple[str, ...] = ()) -> tuple[Any, Floats]:
        columns = [
            batch.column(name)[settings.tune :] for batch in map(pyarrow.record_batch, batches)
        ]
        values = [(c.flatten() if dims else c).to_numpy(zero_copy_only=False) for c in columns]
        shape = (settings.chains, settings.draws, *(len(coords[dim]) for dim in dims))
        return ("chain", "draw", *dims), np.stack(values).reshape(shape)

    samples = {"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)}
    groups = {
        "posterior": {name: column(draws, name, problem.dims(name)) for name in problem.variables},
        "log_likelihood": {_OBSERVED: column(draws, _OBSERVED, problem.dims(_OBSERVED))},
        "sample_stats": {new: column(statistics, old) for old, new in _STATISTICS.items()},
    }
    return xr.DataTree.from_dict(
        {name: xr.Dataset(group, samples) for name, group in groups.items()}
    )
