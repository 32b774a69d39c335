"""`bv.sample`, and the sampling of a family's model that the user has extended in PyMC."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph import ancestors

from bayesvol.exceptions import SpecificationError
from bayesvol.fitting.building import BuiltModel, task_of
from bayesvol.fitting.own_model import prior_text, sample_own
from bayesvol.fitting.run_options import settings_for
from bayesvol.inference.graphs.extension import Extension
from bayesvol.inference.graphs.problem import OBSERVED, UNREWRITTEN, Added, building
from bayesvol.inference.mcmc.running import Run
from bayesvol.inference.own.problem import LARGEST_PARAMETER, check_continuous, dims_of, shapes_of


def sample(
    extended: pm.Model,
    *,
    draws: int | None = None,
    chains: int = 4,
    seed: int | None = None,
    progress: bool = True,
    tune: int | None = None,
    target_accept: float | None = None,
    cores: int | None = None,
    paths: int | None = None,
) -> Any:
    """Sample any PyMC model with continuous variables, or an extended one from `model.build`.

    As in `model.fit`, the parameters are whitened, convergence is checked, and a run that has not
    converged is followed by up to three more. The chains start around one approximation to the
    posterior, so they can all miss a distant mode; `pm.sample` starts them further apart.

    Parameters
    ----------
    extended
        The PyMC model. It is your own, with or without `bv.blocks`, or it comes from `model.build`
        and may have gained variables, observations, potentials and deterministics.
    draws, chains, seed, progress, tune, target_accept, cores, paths
        The sampler's options, as in `model.fit`. In your own model `paths` thins every variable
        with over 50 elements.

    Returns
    -------
    OwnFit or Fit
        Your own model gives an `OwnFit`, and a model from `model.build` gives a `Fit`. The summary
        shows the variables with up to 50 elements. A `Fit` can be plotted, forecast, updated and
        saved. Anything that would have to omit the added terms, such as a Bayes factor, raises an
        error that gives the reason. Forecasts use the model's own equations, and warn if a
        potential or an added series may have changed them.

    Examples
    --------
    >>> import pymc as pm
    >>> y = bv.datasets.load("sp500").loc["2018":]
    >>> with bv.SV().build(y) as extended:
    ...     bias = pm.Normal("bias", 0, 0.5)
    ...     survey = pm.Normal("survey", bias + extended["h"][-1], 0.3, observed=0.5)
    >>> fit = bv.sample(extended, seed=1, progress=False)
    >>> list(fit.summary().index)
    ['const', 'mu', 'phi', 'sigma', 'bias']
    """
    if not isinstance(extended, pm.Model):
        raise SpecificationError(
            f"bv.sample takes a PyMC model, and not a {type(extended).__name__}. For one of "
            "bayesvol's models, call model.fit(y) or pass model.build(y)."
        )
    if not extended.isroot:
        outer = f"the PyMC model {name!r}" if (name := extended.parent.name) else "another model"
        raise SpecificationError(
            f"This model is part of {outer}. Sample the outermost model, or build this one outside "
            "it."
        )
    options: dict[str, Any] = {"draws": draws, "chains": chains, "seed": seed, "tune": tune}
    options |= {"target_accept": target_accept, "paths": paths}
    if not isinstance(extended, BuiltModel) or not hasattr(extended, "origin"):
        return sample_own(extended, progress, cores, **options)
    model, returns, graph, original_names = extended.origin
    bound = model.family.bound_to(returns)
    _check_data_are_unchanged(extended)
    settings = settings_for(bound, **options)
    bound.advise()
    with building(), extended:
        added = _added_variables(extended, original_names)
        task = task_of(model, extended, returns, graph, without=added)
    problem = replace(task.problem, key=None, added=added)
    extension = _extension(extended, original_names, problem.paths, added)
    task = task._replace(problem=problem, extension=extension)
    return Run(task, settings, cores).until_converged(progress)


def _check_data_are_unchanged(extended: BuiltModel) -> None:
    returns = extended.origin.returns
    built_with = {
        "returns": returns.values,
        "regressors": returns.x.T,
        "variance_regressors": returns.centred_variance_x.T + returns.variance_x_means,
        "log_realized": returns.log_realized,
    }
    for name, values in built_with.items():
        if name in extended.named_vars:
            now = extended[name].get_value()
            if not np.array_equal(now.ravel(), values.ravel(), equal_nan=True):
                raise SpecificationError(
                    f"The {name} have been replaced since the model was built, and its default "
                    "priors and dates are those of the old ones. Call model.build on the new data."
                )


def _added_variables(extended: pm.Model, own_names: frozenset[str]) -> dict[str, Added]:
    """Return the shape and initial value of each added free variable and deterministic."""
    recorded = [*extended.free_RVs, *extended.deterministics]
    names = [variable.name for variable in recorded if variable.name not in own_names]
    if not names:
        return {}
    check_continuous([variable for variable in extended.free_RVs if variable.name in names])
    point = extended.initial_point(random_seed=0)
    graphs = extended.replace_rvs_by_values([extended[name] for name in names])
    shapes = shapes_of(dict(zip(names, graphs, strict=True)), extended.value_vars, point)
    added = {}
    for name, shape in shapes.items():
        value_variable = extended.rvs_to_values.get(extended[name])
        start = None if value_variable is None else np.array(point[value_variable.name], float)
        dims = dims_of(extended, name, len(shape))
        is_path = "time" in dims or math.prod(shape) > LARGEST_PARAMETER
        added[name] = Added(dims, shape, start, is_path)
    return added


def _extension(
    extended: BuiltModel, own_names: frozenset[str], paths: list[str], added: dict[str, Added]
) -> Extension:
    terms = [x for x in (*extended.basic_RVs, *extended.potentials) if x.name not in own_names]
    data = {extended[name] for name in (OBSERVED, "returns", *paths)}

    def involves_data(term: Any) -> bool:
        return not data.isdisjoint(ancestors(term.owner.inputs, blockers=extended.basic_RVs))

    def may_change_likelihood(term: Any) -> bool:
        if term not in extended.observed_RVs:
            return term in extended.potentials
        model, returns, *_ = extended.origin
        observations = extended.rvs_to_values[term].eval(mode=UNREWRITTEN)
        return observations.size >= model.family.bound_to(returns).scored.sum()

    return Extension(
        terms=[term.name for term in terms],
        on_data=[term.name for term in terms if involves_data(term)],
        in_likelihood=[term.name for term in terms if may_change_likelihood(term)],
        parameters={
            name: prior_text(extended, name)
            for name, variable in added.items()
            if variable.start is not None and not variable.is_path
        },
    )
