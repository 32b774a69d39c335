"""The loop that reruns the sampler until convergence, and labels the draws to make a fit."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.metadata import version

import xarray as xr
from pytensor.graph import ancestors

from bayesvol.backend.parallel import one_blas_thread
from bayesvol.exceptions import ConvergenceWarning, warn
from bayesvol.inference.graphs.task import Task
from bayesvol.inference.mcmc.convergence import Diagnosis, next_run
from bayesvol.inference.mcmc.dropping import without_paths
from bayesvol.inference.mcmc.fit import Fit, posterior_of
from bayesvol.inference.mcmc.sampling import Sampler, by_laplace
from bayesvol.inference.mcmc.settings import MOST_BYTES, Settings
from bayesvol.inference.own.fit import OwnFit
from bayesvol.model.abilities import Relabelling
from bayesvol.model.graph import MOST_THINNING
from bayesvol.results.storage import data_groups, untied

_LIBRARIES = ("bayesvol", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy")


def best_run[F: (Fit, OwnFit)](
    sampler: Sampler,
    settings: Settings,
    judged: Callable[[dict[str, xr.Dataset], Settings], tuple[F, Diagnosis]],
    progress: bool,
    most_thinning: int = MOST_THINNING,
) -> F:
    """Sample until a run has converged or there is nothing more to try, and return the best.

    `judged` turns the groups of one run into a fit and its diagnosis.
    """
    label = "Sampling"
    best: tuple[F, Diagnosis] | None = None
    fit: F
    with one_blas_thread:
        while True:
            fit, diagnosis = judged(sampler.run(settings, label if progress else None), settings)
            if best is None or diagnosis.improves_on(best[1]):
                best = fit, diagnosis
            gradients = fit.idata["sample_stats"].attrs.get("gradients", 0)
            if (next_settings := next_run(diagnosis, settings, gradients, most_thinning)) is None:
                break
            if 2 * fit.idata.nbytes > MOST_BYTES:  # two runs would exceed the memory limit
                best = None
            del fit  # the next run needs the memory
            settings = next_settings
            label = "Not yet converged: sampling again"
    if (kept := best[0]) is not fit:
        findings = (*settings.earlier_runs, "; ".join(diagnosis.findings))
        fit = replace(kept, settings=replace(kept.settings, later_runs=findings[kept.runs :]))
    if fit.problems:
        message = " ".join([f"{fit.title} has not converged.", *fit.problems, *fit.notes])
        warn(message, ConvergenceWarning)
    return fit


def library_versions() -> dict[str, str]:
    """Return the versions of bayesvol and of the libraries that affect the draws."""
    return {name: version(name) for name in _LIBRARIES}


class Run:
    """A sampling task with its model compiled and its sampler initialised."""

    def __init__(self, task: Task, settings: Settings, cores: int | None) -> None:
        self._task = task
        self._settings = settings
        self._bound = task.model.family.bound_to(task.returns)
        with one_blas_thread:
            self._sampler = Sampler(
                task.problem, partial(by_laplace, task.problem), settings, cores
            )

    def until_converged(self, progress: bool) -> Fit:
        """Return the fit from the best run, and warn if it has not converged."""
        most_thinning = self._bound.hints.most_thinning
        fit = best_run(self._sampler, self._settings, self._judged, progress, most_thinning)
        if fit.settings.paths != 0:
            return fit
        return replace(fit, idata=without_paths(fit.idata, self._bound, posterior_of(fit).thinned))

    def _judged(self, groups: dict[str, xr.Dataset], settings: Settings) -> tuple[Fit, Diagnosis]:
        task = self._task
        if isinstance(self._bound, Relabelling):
            groups = _relabelled(task, self._bound, groups)
        tree = _labelled(task, groups)
        priors = dict(self._bound.priors)
        versions = library_versions()
        fit = Fit(task.model, tree, priors, task.returns, settings, versions, {}, task.extension)
        return fit, posterior_of(fit).diagnosis


def _relabelled(
    task: Task, bound: Relabelling, sampled: dict[str, xr.Dataset]
) -> dict[str, xr.Dataset]:
    """Relabel the family's variables, unless that changes one that an addition in PyMC reads."""
    model = task.problem.model
    added = list(task.problem.added)
    own = {group: draws.drop_vars(added, errors="ignore") for group, draws in sampled.items()}
    relabelled = bound.relabelled(own)
    inputs = [x for name in (*task.extension.terms, *added) for x in model[name].owner.inputs]
    read = {x.name for x in ancestors(inputs, blockers=model.basic_RVs)}
    for group, draws in sampled.items():
        after = relabelled[group]
        if not all(draws[name].equals(after[name]) for name in read.intersection(draws, after)):
            return sampled
        relabelled[group] = after.assign({name: draws[name] for name in added if name in draws})
    return relabelled


def _labelled(task: Task, sampled: dict[str, xr.Dataset]) -> xr.DataTree:
    """Return the sampler's groups, labelled with the user's dates and names, and the data."""
    groups = data_groups(task.returns)
    for name, node in sampled.items():
        coords = {dim: labels for dim, labels in task.coords.items() if dim in node.dims}
        groups[name] = node.assign_coords(coords)
    if "log_likelihood" in groups:
        family = task.model.family
        scored = family.bound_to(task.returns).scored
        from_first = slice(int(scored.argmax()), None)  # a slice makes no copy
        dates = from_first if scored[from_first].all() else scored
        terms = groups["log_likelihood"].isel(time=dates)
        kind = "conditional on the latent paths" if family.traits.latent_paths else "exact"
        groups["log_likelihood"] = untied(terms).assign_attrs(likelihood=kind)
    estimated = xr.Dataset(task.graph.constants)
    estimated = estimated.assign_coords({dim: task.coords[str(dim)] for dim in estimated.dims})
    if constants := groups.get("constant_data", xr.Dataset()).merge(estimated):
        groups["constant_data"] = constants
    return xr.DataTree.from_dict(groups)
