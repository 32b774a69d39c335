"""Factor SV in PyMC."""

from itertools import permutations

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesvol.backend.graphs.ops import Tensor, WithAdjoint
from bayesvol.backend.jit import Floats
from bayesvol.components.means.sample import recorded_means, sample_means
from bayesvol.data.returns import Returns
from bayesvol.families.factor import kernels
from bayesvol.families.factor.definition import FactorDefinition
from bayesvol.families.factor.pilot import FactorPilot
from bayesvol.inference.graphs import inputs, levels
from bayesvol.inference.graphs.parameters import add_parameters
from bayesvol.inference.graphs.path import latent_path
from bayesvol.inference.graphs.variables import is_unbounded
from bayesvol.model.contract import BoundModel
from bayesvol.model.graph import Graph, Reparameterisation

_MAX_STRETCH = 4.0
_SOFTENING = 0.02  # keeps ratios finite for a factor that has left its pilot direction


def build(bound: BoundModel[FactorDefinition]) -> Graph:
    """Add the parameters, the paths and the observed `y`."""
    family = bound.family
    returns = bound.data
    p = add_parameters(bound)
    pilot = family.pilot(returns)
    dates, series = returns.values.shape
    sd = np.nanstd(returns.values, axis=0)
    offsets, turns = _relative_to_pilot(p["loadings"], pilot.loadings, sd[:, None])

    def sites(name: str, among: slice) -> list[Tensor]:
        b = inputs.by_date(f"{name}_b", pilot.sites[0, :, among], 0, dates)
        w = inputs.by_date(f"{name}_w", pilot.sites[1, :, among], 0, dates)
        if family.factors == 1:
            return [b, w]
        tilts = inputs.by_date(f"{name}_tilts", pilot.tilts[..., among], 1, dates)
        tilted = WithAdjoint(
            kernels.tilted, 2, adjoint=kernels.tilted_adjoint, reads=[1], varying=[2]
        )
        return [tilted(b, tilts, turns), w]

    dynamics = pt.stack([p["mu"], p["phi"], p["sigma"], pt.zeros_like(p["mu"])])
    h = latent_path("h", dynamics, *sites("h", slice(series)), dims=("time", "series"))
    dynamics = pt.stack([pt.zeros_like(offsets), p["phi_factor"], p["sigma_factor"], offsets])
    factor_sites = sites("h_factor", slice(series, None))
    h_factor = latent_path("h_factor", dynamics, *factor_sites, dims=("time", "factor"))
    _observe(returns, p["loadings"], h, h_factor)

    (mu, phi, sigma), (_, phi_factor, sigma_factor) = np.split(pilot.dynamics, [series], axis=1)
    values = {"mu": mu, "phi": phi, "sigma": sigma, "loadings": pilot.loadings}
    values |= {"phi_factor": phi_factor, "sigma_factor": sigma_factor}
    scales = {"loadings": 0.1 * np.outer(sd, np.linalg.norm(pilot.loadings / sd[:, None], axis=0))}

    def reparameterisations(model: pm.Model) -> dict[str, Reparameterisation]:
        paths = mu, pilot.sites[1, :, :series], model["phi"], model["sigma"]
        means = levels.of_independent_paths(model, bound.priors["mu"], *paths)
        return _reparameterise_loadings(model, pilot) | means

    return Graph(values, scales, reparameterisations, recorded_means(returns))


def _relative_to_pilot(loadings: Tensor, rough: Floats, sd: Floats) -> tuple[Tensor, Tensor]:
    """Return the sites' offsets and rotations, from the loadings relative to the pilot's.

    Each factor's loadings are written as a linear combination of the pilot loadings `rough`. The
    coefficient on its own pilot loadings gives the offset of its sites, and the other coefficients
    give its rotations. Neither depends on the factor's sign.
    """
    directions = rough / sd / np.linalg.norm(rough / sd, axis=0)
    standard = loadings / inputs.data("sd", sd, (None, 1))
    pairs = list(permutations(range(rough.shape[1]), 2))
    towards, turned = np.array(pairs, int).reshape(-1, 2).T
    coefficients = inputs.data("dual", np.linalg.pinv(directions, 0.02)) @ standard
    diagonal = pt.diagonal(coefficients)
    squares = (1 - _SOFTENING) * diagonal**2 + _SOFTENING * (standard**2).sum(axis=0)
    return pt.log(squares), coefficients[towards, turned] * (diagonal / squares)[turned]


def _reparameterise_loadings(model: pm.Model, pilot: FactorPilot) -> dict[str, Reparameterisation]:
    """Return the reparameterisation that removes the cone shape of the loadings' posterior.

    The data determine the direction of each factor's loadings, but hardly their length. The
    sampler's vector is therefore stretched by an increasing function of its length along the pilot
    direction. A weak factor has no well-determined direction, and is stretched less.
    """
    if not is_unbounded(model, "loadings"):
        return {}
    series, factors = pilot.loadings.shape
    weighted = pilot.loadings / np.exp(pilot.dynamics[0, :series, None])
    along = weighted / (weighted * pilot.loadings).sum(axis=0)
    along = inputs.data("along", along, (None, factors))
    information = pilot.sites[1, :, series:].mean(axis=0)  # 1/2 for a factor observed exactly
    stretch = inputs.data("stretch", _MAX_STRETCH * (4 * information).clip(max=1), (factors,))
    raw = model.rvs_to_values[model["loadings"]]
    square = (along * raw).sum(axis=0) ** 2
    length = pt.sqrt(square + _SOFTENING)
    growth = stretch * (length - np.sqrt(1 + _SOFTENING))
    log_jacobian = (raw.shape[0] * growth + pt.log1p(stretch * square / length)).sum()
    value = raw * pt.exp(growth)
    return {"loadings": Reparameterisation(value, log_jacobian, start=pilot.loadings)}


def _observe(returns: Returns, loadings: Tensor, h: Tensor, h_factor: Tensor) -> None:
    def draw(mean: Tensor, loadings: Tensor, h: Tensor, h_factor: Tensor, size: Tensor) -> Tensor:
        errors, factors = (pt.exp(x / 2) * pm.Normal.dist(shape=x.shape) for x in (h, h_factor))
        return mean + factors @ loadings.T + errors

    def logp(y: Tensor, mean: Tensor, loadings: Tensor, h: Tensor, h_factor: Tensor) -> Tensor:
        adjoint = kernels.weighted_gradient
        density = WithAdjoint(
            kernels.pointwise, 1, adjoint=adjoint, reads=[0, 1, 2, 3], varying=[1, 2, 3]
        )
        return density(y - mean, loadings, h, h_factor)

    pm.CustomDist(
        "y",
        inputs.data("mean", sample_means(returns)),
        loadings,
        inputs.on_every_date(h),
        inputs.on_every_date(h_factor),
        dist=draw,
        logp=logp,
        signature="(n),(n,k),(n),(k)->(n)",
        class_name="Returns",
        observed=inputs.observed(returns),
        dims=("time", "series"),
    )
