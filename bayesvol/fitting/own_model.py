"""The sampler for a PyMC model that is not one of bayesvol's families."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pymc.backends.arviz import find_constants, find_observations
from pymc.printing import str_for_dist

from bayesvol.backend.parallel import one_blas_thread
from bayesvol.backend.startup import collection_paused
from bayesvol.data.returns import plain_time
from bayesvol.exceptions import SpecificationError
from bayesvol.fitting.run_options import with_defaults
from bayesvol.inference.mcmc.convergence import Diagnosis
from bayesvol.inference.mcmc.running import best_run, library_versions
from bayesvol.inference.mcmc.sampling import Sampler
from bayesvol.inference.mcmc.settings import Settings
from bayesvol.inference.own.fit import OwnFit, diagnosis_of
from bayesvol.inference.own.preparing import prepared
from bayesvol.inference.own.problem import OwnProblem, dims_of

_TARGET_ACCEPT = 0.85


def sample_own(model: pm.Model, progress: bool, cores: int | None, **options: Any) -> OwnFit:
    """Return the fit of `model`, given the other options of `bv.sample`."""
    if options["paths"] == 0:
        raise SpecificationError(
            "paths=0 keeps only the volatility's bands, which needs one of bayesvol's model "
            "families. Pass a positive number of draws, such as paths=500."
        )
    with collection_paused():
        problem = OwnProblem(model)
    tune = 600 if problem.large else 150 if problem.paths else 300
    settings = with_defaults(options, tune, _TARGET_ACCEPT)
    coords = {dim: _labels(x) for dim, x in model.coords.items() if x is not None}
    data = {"observed_data": find_observations(model), "constant_data": find_constants(model)}
    data_groups = {name: _dataset(model, arrays) for name, arrays in data.items() if arrays}
    priors = {name: prior_text(model, name) for name in problem.short}
    checked = [*problem.parameters, *problem.large]

    def judged(groups: dict[str, xr.Dataset], settings: Settings) -> tuple[OwnFit, Diagnosis]:
        labelled = {name: _labelled(x, coords) for name, x in (groups | data_groups).items()}
        if problem.paths and "log_likelihood" in labelled:
            labelled["log_likelihood"].attrs["likelihood"] = "conditional on the latent paths"
        fit = OwnFit(xr.DataTree.from_dict(labelled), priors, settings, library_versions(), checked)
        return fit, diagnosis_of(fit)

    with collection_paused(), one_blas_thread:
        sampler = Sampler(problem, partial(prepared, problem), settings, cores)
    return best_run(sampler, settings, judged, progress)


def prior_text(model: pm.Model, name: str) -> str:
    """Return a variable's distribution as PyMC prints it, or nothing for a deterministic."""
    if model[name] not in model.free_RVs:
        return ""
    return str_for_dist(model[name]).partition(" ~ ")[2].replace("<constant>", "...")


def _labels(values: tuple[Any, ...]) -> pd.Index:
    """Return a dimension's labels in a form that netCDF can store."""
    index = pd.Index(list(values), tupleize_cols=False)
    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        return plain_time(index).rename(None)
    return index if index.dtype.kind in "iufb" else pd.Index(list(map(str, index)), object)


def _dataset(model: pm.Model, arrays: Mapping[str, Any]) -> xr.Dataset:
    return xr.Dataset({k: (dims_of(model, k, np.ndim(x)), np.array(x)) for k, x in arrays.items()})


def _labelled(group: xr.Dataset, coords: Mapping[str, pd.Index]) -> xr.Dataset:
    matching = {dim: x for dim, x in coords.items() if group.sizes.get(dim) == len(x)}
    return group.assign_coords(matching)
