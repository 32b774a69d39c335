"""The draws behind a `Fit`, in the forms that diagnostics, criteria and predictive checks use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesvol.backend.jit import Floats
from bayesvol.data.returns import Returns
from bayesvol.exceptions import SpecificationError
from bayesvol.inference.graphs.extension import Extension
from bayesvol.inference.mcmc.convergence import Diagnosis, diagnose
from bayesvol.inference.mcmc.settings import Settings
from bayesvol.inference.mcmc.summaries import diagnostics_of, scalars_of
from bayesvol.model.abilities import path_draws
from bayesvol.model.contract import BoundModel
from bayesvol.model.model import ParametricModel
from bayesvol.params.priors import Entry
from bayesvol.params.values import Values

if TYPE_CHECKING:
    from bayesvol.inference.graphs.joint_prior import JointPrior


@dataclass(frozen=True, eq=False)
class Posterior:
    """The fields of a `Fit`. `memo` caches results that are slow to compute."""

    model: ParametricModel
    idata: xr.DataTree
    priors: Mapping[str, Sequence[Entry]]
    returns: Returns
    settings: Settings
    extension: Extension
    memo: dict[Any, Any]

    @property
    def bound(self) -> BoundModel[Any]:
        """The model's family, bound to the data."""
        return self.model.family.bound_to(self.returns)

    @property
    def reported(self) -> xr.Dataset:
        """The posterior draws without the sampler's auxiliary variables."""
        return self._reported(self.idata["posterior"].to_dataset())

    @property
    def parameters(self) -> xr.Dataset:
        """The draws of the family's parameters."""
        return self.reported[list(self.priors)]

    @property
    def mean_point(self) -> Values:
        """The posterior mean of the family's parameters."""
        return {str(name): x.values.mean(axis=(0, 1)) for name, x in self.parameters.items()}

    @property
    def thinned(self) -> xr.Dataset:
        """The parameters and the paths, at the draws for which the paths were kept."""
        if "paths" in self.idata.children:
            paths = self.idata["paths"].to_dataset()  # it may hold only auxiliary variables
            return self.reported.sel(draw=paths["draw"]).merge(self._reported(paths))
        return self.reported.isel(draw=slice(None, None, self.settings.stride))

    def with_paths(self, purpose: str) -> xr.Dataset:
        """Return `thinned`, or raise an error that says that `purpose` needs the dropped paths."""
        if "bands" in self.idata.children:
            raise SpecificationError(
                f"{purpose} needs the latent paths, which this fit dropped. Fit with paths=500."
            )
        return self.thinned

    def along_time(self, name: str) -> xr.DataArray:
        """Return draws of the volatility or the correlation; one time point if it is constant."""
        draws = path_draws(self.bound, name, self.thinned)
        if "time" in draws.dims:
            return draws
        return path_draws(self.bound, name, self.reported).expand_dims(time=[0])

    def joint_prior(self) -> "JointPrior":
        """Return the prior under which the draws were made."""
        from bayesvol.inference.graphs.joint_prior import JointPrior  # it needs PyMC

        self.extension.require_own_model("Any calculation that uses the prior")
        return JointPrior(self.bound, self.priors)

    @property
    def chains(self) -> dict[str, Floats]:
        """The (chain, draw) array of each free scalar, by its label."""
        return {label: self.elements[label][1] for label in self.diagnostics.index}

    @cached_property
    def diagnosis(self) -> Diagnosis:
        """The convergence checks that the run failed, if any."""
        statistics = self.idata["sample_stats"].to_dataset()
        remedy = self.bound.hints.remedy
        return diagnose(self.chains, self.diagnostics, statistics, self.settings, remedy)

    @cached_property
    def elements(self) -> dict[str, tuple[Entry | str, Floats]]:
        """The prior and the (chain, draw) array of each scalar, by its label.

        The prior of a parameter that was added in PyMC is only a text description.
        """
        elements: dict[str, tuple[Entry | str, Floats]] = {}
        reported = self.reported
        for name in [*self.priors, *self.extension.parameters]:
            for i, (label, draws) in enumerate(scalars_of(reported[name]).items()):
                elements[label] = self.extension.parameters.get(name) or self.priors[name][i], draws
        return elements

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """The Monte Carlo error, effective sample sizes and R-hat of each free scalar."""
        elements = self.elements.items()
        return diagnostics_of({k: x for k, (prior, x) in elements if not isinstance(prior, float)})

    def _reported(self, draws: xr.Dataset) -> xr.Dataset:
        names = [*self.priors, *self.extension.parameters, *self.model.family.traits.latent_paths]
        return draws[[name for name in names if name in draws]]


def merged_paths(idata: xr.DataTree, kept: xr.DataArray) -> xr.DataTree:
    """Return the tree at the draws `kept`, with its group of paths merged into the posterior."""
    groups = {name: node.to_dataset() for name, node in idata.children.items()}
    paths = groups.pop("paths", xr.Dataset())
    groups = {name: x.sel(draw=kept) if "draw" in x.dims else x for name, x in groups.items()}
    groups["posterior"] = groups["posterior"].merge(paths)
    return xr.DataTree.from_dict(groups)


def points_of(draws: xr.Dataset, most: int | None = None) -> list[dict[str, Floats]]:
    """Return the values at every draw, chain by chain, or at up to `most` evenly spaced draws."""
    arrays = {str(name): np.concatenate(x.values, dtype=float) for name, x in draws.items()}
    total = draws.sizes["chain"] * draws.sizes["draw"]
    picks = np.linspace(0, total - 1, min(most or total, total)).astype(int)
    return [{name: array[i] for name, array in arrays.items()} for i in picks]
