"""An ARMA log-variance in PyMC."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesvol.families.sv import stencils
from bayesvol.families.sv.log_variance import LogVariance
from bayesvol.inference.inputs import by_date, date_count
from bayesvol.inference.ops import Analytic, Tensor, WithAdjoint
from bayesvol.inference.path import latent_path
from bayesvol.kernels.paths import ar_table
from bayesvol.kernels.sites import SingleSites


def add_to_model(shape: LogVariance, p: Mapping[str, Tensor], rough: SingleSites) -> list[Tensor]:
    """Add `h` to the PyMC model, and `eta` under leverage, and return them."""
    phi, theta = ([p[name]] if name in p else [] for name in ("phi", "theta"))
    law, dates = Analytic(ar_table, [2], shape.width, shape.stationary), len(rough.h.w)
    if not (shape.ma or shape.leverage):
        widened = np.insert(rough.h.sites, [1] * (shape.width - 1), 0, axis=0)
        sites = by_date("h_sites", widened, 1, dates)
        return [
            latent_path("h", law(p["mu"], p["sigma"], *phi), sites, width=shape.width, dims="time")
        ]

    linearised = (rough.alpha, rough.gamma) if shape.leverage else (None, None)
    features = stencils.features(rough.h.w[:, 0, 0], rough.h.b[:, 0], *linearised)
    features = np.pad(features, [(0, 0), (shape.presample + shape.lead, 0)])
    stencil = Analytic(stencils.stencil, [3], shape.ar, shape.width, shape.lead, len(features))
    sites = WithAdjoint(
        stencils.stencil_sites,
        2,
        adjoint=stencils.stencil_sites_adjoint,
        reads=[1],
        varying=[0],
    )(
        stencil(p["mu"], p["sigma"], p.get("leverage", 0), *phi, *theta),
        by_date("features", features, 1, dates),
    )
    pm.modelcontext(None).add_coord("state", length=date_count() + shape.presample + shape.lead)
    table = law(0, p["sigma"], *phi)
    x = latent_path("h_state", table, sites, width=shape.width, dims="state")

    weights = pt.concatenate([[1.0], *map(pt.atleast_1d, theta)]) if theta else np.ones(1)
    h = p["mu"] + _moving_sum(weights, x, shape.presample, shape.lead)
    paths = [pm.Deterministic("h", h, dims="time")]
    if shape.leverage:
        eta = _moving_sum(table[-1, :-1], x, shape.presample + shape.lead, 0)
        paths.append(pm.Deterministic("eta", eta, dims="time"))
    return paths


def _moving_sum(weights: Any, x: Tensor, first: int, skipped: int) -> Tensor:
    adjoint = stencils.moving_sum_adjoint
    op = WithAdjoint(
        stencils.moving_sum, 1, first, skipped, adjoint=adjoint, reads=[0, 1], varying=[0, 1]
    )
    return op(weights, x)
