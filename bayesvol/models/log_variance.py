"""An ARMA log-variance as a moving sum of an autoregressive path. See `kernels.stencils`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesvol.kernels import stencils
from bayesvol.kernels.jit import Floats
from bayesvol.kernels.paths import ar_table
from bayesvol.kernels.sites import SingleSites
from bayesvol.models.ops import Analytic, Tensor, WithAdjoint
from bayesvol.models.parameters import Values, data
from bayesvol.models.path import latent_path


@dataclass(frozen=True)
class LogVariance:
    """h = mu + theta(B) x, where phi(B) x = sigma eta."""

    ar: int
    ma: int
    leverage: bool | str
    stationary: bool

    @property
    def lead(self) -> int:
        """How many dates after a return comes the shock that leverage ties to it."""
        return int(self.leverage is True)

    @property
    def presample(self) -> int:
        """The elements of x before the first date that its h and eta depend on."""
        return max(self.ma, self.ar - self.lead if self.leverage else 0) if self.stationary else 0

    @property
    def width(self) -> int:
        return max(self.ar, self.ma + self.lead, 1)

    def table(self, p: Values) -> Floats:
        """The law of x."""
        law = np.hstack([0j, p["sigma"], p.get("phi", ())])
        return ar_table(law, self.width, self.stationary).real.copy()

    def moving_average(self, p: Values) -> Floats:
        return np.hstack([1.0, p.get("theta", ())])

    def of_path(self, p: Values, x: Floats) -> tuple[Floats, Floats]:
        """h, and the eta that goes with each date's return."""
        h = p["mu"] + stencils.moving_sum(self.moving_average(p), x, self.presample, self.lead)
        return h, stencils.moving_sum(self.table(p)[-1, :-1], x, self.presample + self.lead, 0)

    def add_to_model(self, p: Mapping[str, Tensor], rough: SingleSites) -> list[Tensor]:
        """Add `h` to the PyMC model, and `eta` under leverage, and return them."""
        phi, theta = ([p[name]] if name in p else [] for name in ("phi", "theta"))
        law = Analytic(ar_table, [2], self.width, self.stationary)
        if not (self.ma or self.leverage):
            sites = data("h_sites", np.insert(rough.h.sites, [1] * (self.width - 1), 0, axis=0))
            return [
                latent_path(
                    "h", law(p["mu"], p["sigma"], *phi), sites, width=self.width, dims="time"
                )
            ]

        linearised = (rough.alpha, rough.gamma) if self.leverage else (None, None)
        features = stencils.features(rough.h.w[:, 0, 0], rough.h.b[:, 0], *linearised)
        features = np.pad(features, [(0, 0), (self.presample + self.lead, 0)])
        stencil = Analytic(stencils.stencil, [3], self.ar, self.width, self.lead, len(features))
        sites = WithAdjoint(
            stencils.stencil_sites,
            2,
            adjoint=stencils.stencil_sites_adjoint,
            reads=[1],
            varying=[0],
        )(
            stencil(p["mu"], p["sigma"], p.get("leverage", 0), *phi, *theta),
            data("features", features),
        )
        pm.modelcontext(None).add_coord("state", range(features.shape[1]))
        table = law(0, p["sigma"], *phi)
        x = latent_path("h_state", table, sites, width=self.width, dims="state")

        weights = pt.concatenate([[1.0], *map(pt.atleast_1d, theta)]) if theta else np.ones(1)
        h = p["mu"] + _moving_sum(weights, x, self.presample, self.lead)
        paths = [pm.Deterministic("h", h, dims="time")]
        if self.leverage:
            eta = _moving_sum(table[-1, :-1], x, self.presample + self.lead, 0)
            paths.append(pm.Deterministic("eta", eta, dims="time"))
        return paths


def _moving_sum(weights: Any, x: Tensor, first: int, skipped: int) -> Tensor:
    adjoint = stencils.moving_sum_adjoint
    op = WithAdjoint(
        stencils.moving_sum, 1, first, skipped, adjoint=adjoint, reads=[0, 1], varying=[0, 1]
    )
    return op(weights, x)
