"""From a problem to a fit: run the sampler until it has converged, and label its draws."""

from collections.abc import Mapping
from importlib.metadata import version
from typing import Any, NamedTuple

import xarray as xr

from bayesvol.core.model import Model
from bayesvol.core.storage import data_groups, untied
from bayesvol.data.series import Returns
from bayesvol.exceptions import ConvergenceWarning, warn
from bayesvol.inference.extension import Extension
from bayesvol.inference.fit import Fit
from bayesvol.inference.problem import Problem
from bayesvol.inference.sampling import Sampler
from bayesvol.inference.settings import Settings
from bayesvol.parallel import one_blas_thread

_LIBRARIES = ("bayesvol", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy")


class Task(NamedTuple):
    """A problem, and what a fit records beside its draws.

    Attributes
    ----------
    coords
        The labels along each dimension.
    constants
        What the model estimated before sampling.
    """

    model: Model
    returns: Returns
    problem: Problem
    coords: Mapping[str, Any]
    constants: xr.Dataset
    extension: Extension


def run(task: Task, settings: Settings, cores: int | None, progress: bool) -> Fit:
    """Sample until the fit has converged, or there is nothing more to try."""
    model, returns = task.model, task.returns
    priors = {p.name: p.entries(model.priors, returns) for p in model.parameters_on(returns)}
    versions = {name: version(name) for name in _LIBRARIES}
    with one_blas_thread:
        sampler, label = Sampler(task.problem, settings, cores), "Sampling"
        while True:
            groups = model.identified(returns, sampler.run(settings, label if progress else None))
            tree = _labelled(task, groups)
            fit = Fit(model, tree, priors, returns, settings, versions, _extension=task.extension)
            if (following := fit._next_run()) is None:
                break
            del groups, tree, fit  # the next run needs the memory
            settings, label = following, "Not yet converged: sampling again"
    if settings.paths == 0:
        fit = fit._without_paths()
    if fit.problems:
        message = " ".join([f"{model.title} has not converged.", *fit.problems, *fit.notes])
        warn(message, ConvergenceWarning)
    return fit


def _labelled(task: Task, sampled: dict[str, xr.Dataset]) -> xr.DataTree:
    """The sampler's groups under the user's dates and names, and the data beside them."""
    groups = data_groups(task.returns)
    for name, node in sampled.items():
        coords = {dim: labels for dim, labels in task.coords.items() if dim in node.dims}
        groups[name] = node.assign_coords(coords)
    scored = task.model.scored(task.returns)
    unbroken = slice(int(scored.argmax()), None)  # a slice makes no copy
    scores = groups["log_likelihood"].isel(time=unbroken if scored[unbroken].all() else scored)
    kind = "conditional on the latent paths" if task.model.latent_paths else "exact"
    groups["log_likelihood"] = untied(scores).assign_attrs(likelihood=kind)
    if constants := groups.get("constant_data", xr.Dataset()).merge(task.constants):
        groups["constant_data"] = constants
    return xr.DataTree.from_dict(groups)
