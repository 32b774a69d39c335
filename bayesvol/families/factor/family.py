"""The factor SV family, and its model bound to data."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesvol.backend.jit import Floats
from bayesvol.components.latent import lanes
from bayesvol.components.latent import priors as sv
from bayesvol.components.means.sample import centred
from bayesvol.data.returns import Returns
from bayesvol.display.findings import Findings
from bayesvol.exceptions import DataError
from bayesvol.families.factor import filters, kernels, labels
from bayesvol.families.factor.definition import FactorDefinition, variance_parts
from bayesvol.families.factor.findings import findings
from bayesvol.families.factor.step import FactorStep, dynamics_of
from bayesvol.model.contract import BoundModel
from bayesvol.model.graph import Graph, SamplerHints, usual_target_accept
from bayesvol.params.priors import Entry, Prior
from bayesvol.params.values import Values
from bayesvol.results.result import Fitted

_SYMMETRIC = ("Normal", "StudentT", "Laplace", "Cauchy", "Logistic")


class FactorFamily(FactorDefinition):
    """The factor SV family: its definition, with simulation and report findings."""

    def bind(self, data: Returns) -> "BoundFactor":
        return BoundFactor(self, data)

    def simulate(self, params: Values, drivers: Floats, rng: np.random.Generator) -> dict[str, Any]:
        dynamics = dynamics_of(params)
        series = params["mu"].size
        shocks, errors = rng.standard_normal((2, drivers.shape[1], dynamics.shape[1]))
        paths = lanes.path_from_shocks(dynamics, shocks)
        idiosyncratic, factors = np.split(np.exp(paths / 2) * errors, [series], axis=1)
        h, h_factor = np.split(paths, [series], axis=1)
        y = factors @ params["loadings"].T + idiosyncratic
        return {"y": y, "h": h, "h_factor": xr.Variable(("time", "factor"), h_factor)}

    def findings(self, result: Fitted) -> Findings:
        return findings(result)


class BoundFactor(BoundModel[FactorDefinition]):
    """A factor SV model bound to several series of returns."""

    needs_particles = False  # its filter is a deterministic approximation: see `filters`

    def log_likelihood(self, params: Values) -> Floats:
        arrays = [np.array(params[x], float, order="C") for x in ("loadings", "h", "h_factor")]
        return kernels.pointwise(centred(self.data), *arrays)

    def filtered_log_likelihood(
        self, params: Values, particles: np.ndarray, rng: np.random.Generator
    ) -> Floats:
        return self._filtered(params)[0]

    def residuals(self, params: Values, rng: np.random.Generator) -> Floats:
        idiosyncratic, common = np.split(self._filtered(params)[1], [len(self.data.names)], axis=1)
        return centred(self.data) / np.sqrt(idiosyncratic + common @ params["loadings"].T ** 2)

    def volatility(self, draws: xr.Dataset) -> xr.DataArray:
        sd = np.empty_like(draws["h"].values)
        for at, (common, idiosyncratic) in variance_parts(draws):
            sd[at] = np.sqrt(idiosyncratic + (common**2).sum(axis=2))
        return draws["h"].copy(data=sd, deep=False)

    def correlation(self, draws: xr.Dataset, series: Sequence[int]) -> xr.DataArray:
        template = draws["h_factor"].isel(factor=0, drop=True)
        correlations = np.empty(template.shape)
        count = len(series)
        for at, (common, idiosyncratic) in variance_parts(draws, list(series)):
            shares = common / np.sqrt(idiosyncratic + (common**2).sum(axis=2))[..., None]
            total = (shares.sum(axis=1) ** 2 - (shares**2).sum(axis=1)).sum(axis=1)
            correlations[at] = total / (count * (count - 1))
        return template.copy(data=correlations)

    def mean_covariance(self, draws: xr.Dataset) -> Floats:
        loadings = np.concatenate(draws["loadings"].values)
        sd = np.exp(np.concatenate(draws["h_factor"].values, dtype=float) / 2)
        covariances = np.empty((len(self.data), *[len(self.data.names)] * 2))
        for t, h in enumerate(np.moveaxis(draws["h"].values, 2, 0)):
            common = np.hstack(loadings * sd[:, t, None])
            covariances[t] = common @ common.T / len(sd) + np.diag(np.exp(h).mean(axis=(0, 1)))
        return covariances

    def relabelled(self, groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        return labels.settled(groups, self._sd, *self._symmetries)

    def log_label_weight(self, params: Values, typical: Values) -> float:
        own, usual = (x["loadings"] / self._sd[:, None] for x in (params, typical))
        return labels.log_weight(own, usual, *self._symmetries)

    def step(self, draws: Sequence[Values], at_end: bool) -> FactorStep:
        return FactorStep(self.data, draws, at_end)

    def build(self) -> Graph:
        from bayesvol.families.factor import graph

        return graph.build(self)

    def check(self) -> None:
        if (series := len(self.data.names)) <= self.family.factors:
            advice = "Use bv.SV for one series." if series == 1 else "Ask for fewer factors."
            raise DataError(
                f"{self.family.describe().title} needs at least {self.family.factors + 1} "
                f"series, but the data have {series}. {advice}"
            )

    def advise(self) -> None:
        super().advise()
        sv.warn_if_any_off_scale(self.data, self.priors["mu"], shift=-1)  # idiosyncratic part only

    @property
    def hints(self) -> SamplerHints:
        """The sampler's defaults.

        With many states, a step's integration error is a sum of many small terms, and never
        extreme.
        """
        size = self.data.values.size
        states = size + len(self.data) * self.family.factors
        return SamplerHints(
            0.7 if size > 15_000 else usual_target_accept(size),
            kinked=self.family.shrinkage == "lasso",
            paths=500,
            memory=(states, 100 * states),
            remedy="Smaller steps are unlikely to help: try fewer factors, or tighter priors.",
        )

    @cached_property
    def _sd(self) -> Floats:
        return np.nanstd(self.data.values, axis=0)

    @cached_property
    def _symmetries(self) -> tuple[np.ndarray, bool]:
        """Whether the prior is invariant to each factor's sign, and to the factors' order.

        Loadings that are all fixed cannot change, and so have neither symmetry.
        """
        names = "loadings", "phi_factor", "sigma_factor"
        entries = [entry for name in names for entry in self.priors[name]]
        priors = np.array(entries, object).reshape(-1, self.family.factors)
        columns = priors[:-2].T
        is_free = np.array([any(isinstance(x, Prior) for x in column) for column in columns])
        may_flip = is_free & [all(map(_is_symmetric, column)) for column in columns]
        return may_flip, bool(is_free.all() and (priors == priors[:, :1]).all())

    def _filtered(self, params: Values) -> tuple[Floats, Floats]:
        loadings = np.array(params["loadings"], order="C")
        points = filters.factor_points(self.family.factors)
        return filters.along_time(centred(self.data), loadings, dynamics_of(params), points)


def _is_symmetric(entry: Entry) -> bool:
    if not isinstance(entry, Prior):
        return entry == 0
    centre = entry.arguments.get("alpha" if entry.distribution == "Cauchy" else "mu", 0)
    return entry.distribution in _SYMMETRIC and centre == 0 and not entry.on
