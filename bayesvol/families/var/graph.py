"""The VAR family in PyMC."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesvol.backend.graphs.ops import Analytic, Kernel, Tensor, WithAdjoint
from bayesvol.backend.jit import Floats
from bayesvol.components.latent.paths import ar_table
from bayesvol.components.means.var import lagged_values
from bayesvol.data.returns import Returns
from bayesvol.families.var import covariance, gaps, kernels
from bayesvol.families.var.definition import PSI_TIGHTNESS, VARDefinition
from bayesvol.families.var.pilot import Pilot, fit_pilot
from bayesvol.families.var.priors import CROSS, OWN, PriorTable
from bayesvol.families.var.whitening import whitened
from bayesvol.inference.graphs import inputs, levels
from bayesvol.inference.graphs.parameters import add_variables, variables_of
from bayesvol.inference.graphs.path import latent_path
from bayesvol.inference.graphs.terms import random_scale
from bayesvol.inference.graphs.variables import Variable, is_unbounded
from bayesvol.model.contract import BoundModel
from bayesvol.model.graph import Graph, Reparameterisation, Tensors
from bayesvol.params.parameters import DataShape, Parameter
from bayesvol.params.priors import Prior
from bayesvol.params.shrinkage import is_shrunk

_DEPARTURES = "departures"
_CENTRED_PAIRS = 12  # the number of pairs at which psi is sampled halfway between its two forms


def build(bound: BoundModel[VARDefinition]) -> Graph:
    """Add the parameters, any paths and the observed `y`."""
    family = bound.family
    data = bound.data
    series = len(data.names)
    of_mean = family.mean_parameters_of(DataShape(series, len(data.x)))
    table = PriorTable.of(of_mean, bound.priors, series)
    pilot = data.derived(("pilot", family), lambda: fit_pilot(family, data, table))

    names = [x.name for x in of_mean]
    variables = {name: x for name, x in variables_of(bound).items() if name not in names}
    p = add_variables({name: x for name, x in variables.items() if name != "psi"})
    psi, to_prior_scale = _add_psi(variables["psi"], bound.priors["psi"], p[PSI_TIGHTNESS])
    coefficients = _add_coefficients(of_mean, table, p)
    y = inputs.observed(data)
    h = pt.broadcast_to(p["mu"], y.shape)
    q = pt.zeros(y.shape[:1])
    if family.is_stochastic:
        h, q = _add_paths(data, pilot, p, psi)
    _observe(family, data, y, coefficients, h, q, psi, p.get("nu", np.float64(np.inf)))

    level, phi, sigma = pilot.dynamics[:3]
    tightness = float(np.sqrt(np.mean(pilot.psi**2) + 1 / len(data)))
    values = {"mu": pilot.basis @ level[:-1], "nu": pilot.nu, PSI_TIGHTNESS: tightness}
    values |= {"phi_c": phi[0], "sigma_c": sigma[0] / series**0.5, "phi_d": phi[1]}
    values |= {"sigma_d": sigma[1], "phi_q": phi[-1], "sd_q": sigma[-1] / (1 - phi[-1] ** 2) ** 0.5}
    values |= {"psi": to_prior_scale(pilot.psi, tightness), **pilot.tightness}
    scales = {"psi": to_prior_scale(len(data) ** -0.5, tightness) - to_prior_scale(0.0, tightness)}

    def reparameterisations(model: pm.Model) -> dict[str, Reparameterisation]:
        changes = _partly_centred(model, values["psi"], tightness)
        if _DEPARTURES in model:
            noise = model.rvs_to_values[model[_DEPARTURES]]
            changes[_DEPARTURES] = whitened(noise, table.by[table.sd > 0], pilot, p)
        if family.is_stochastic:
            paths = level[:-1], pilot.sites.w[:, :-1], *_dynamics(p)
            changes |= levels.of_independent_paths(model, bound.priors["mu"], *paths, pilot.basis)
        return changes

    return Graph(values, scales, reparameterisations, variables=variables)


def _add_psi(variable: Variable, entries: Any, tightness: Tensor) -> tuple[Tensor, Any]:
    """Add psi, and also return the map from its values to those at unit tightness."""
    shrunk = np.array([is_shrunk(entry) for entry in entries])
    if not shrunk.any():
        return variable.add(), lambda psi, _: psi
    centres = np.array([x.arguments.get("mu", 0) if isinstance(x, Prior) else 0 for x in entries])
    centre = inputs.data("psi_centre", centres)
    factor = 1 + inputs.data("psi_is_shrunk", shrunk) * (tightness - 1)
    psi = variable.add_as(lambda standard: centre + factor * (standard - centre))
    return psi, lambda psi, tightness: centres + (psi - centres) / tightness**shrunk


def _partly_centred(model: pm.Model, start: Floats, pilot: float) -> dict[str, Reparameterisation]:
    """Return the reparameterisation of psi between its centred and non-centred forms.

    The data identify only a product of psi and the level of q. With many pairs, psi therefore grows
    and shrinks with its tightness, and is best sampled relative to it. With few, it does not.
    """
    if not is_unbounded(model, "psi_shrunk"):
        return {}
    raw = model.rvs_to_values[model["psi_shrunk"]]
    power = inputs.data("psi_centring", _CENTRED_PAIRS / (_CENTRED_PAIRS + start.size))
    log_factor = power * pt.log(inputs.data("pilot_psi_size", pilot) / model[PSI_TIGHTNESS])
    return {
        "psi_shrunk": Reparameterisation(raw * pt.exp(log_factor), raw.size * log_factor, start)
    }


def _add_coefficients(parameters: list[Parameter], table: PriorTable, p: Tensors) -> Tensor:
    """Add the parameters of the mean, and return them as the rows of one matrix."""
    centre = inputs.data("coefficient_centres", table.centre)
    coefficients = centre
    if (free := np.flatnonzero(table.sd > 0)).size:
        free = free[np.argsort(table.by.flat[free] != OWN, kind="stable")]
        sd: Tensor = 1.0
        for name in (OWN, CROSS):
            sd = sd + inputs.data(f"has_{name}", table.by.flat[free] == name) * (p.get(name, 1) - 1)
        pm.modelcontext(None).add_coord("state", length=free.size)
        departures = pm.Normal(_DEPARTURES, 0, sd, shape=sd.shape, dims="state")
        positions = np.zeros(table.sd.size)
        positions[free] = np.arange(free.size)
        in_place = departures[inputs.data("positions", positions).astype("int64")]
        coefficients = centre + inputs.data("coefficient_sd", table.sd) * in_place.reshape(
            centre.shape
        )
    first = 0
    for x in parameters:
        if not x.dims[1:]:
            pm.Deterministic(x.name, coefficients[:, 0], dims=x.dims)
            first = 1
            continue
        last = first + inputs.shape_along(x.dims, x.shape)[1]
        pm.Deterministic(x.name, coefficients[:, first:last], dims=x.dims)
        first = last
    return coefficients


def _dynamics(p: Tensors) -> tuple[Tensor, Tensor]:
    """Return phi and sigma for each of h's coordinates, the first of which is sqrt(series) c."""
    series = p["mu"].shape[0]
    is_common = pt.eq(pt.arange(series), 0)
    sigma = pt.switch(is_common, p["sigma_c"] * pt.sqrt(series.astype("float64")), p["sigma_d"])
    return pt.switch(is_common, p["phi_c"], p["phi_d"]), sigma


def _add_paths(data: Returns, pilot: Pilot, p: Tensors, psi: Tensor) -> tuple[Tensor, Tensor]:
    """Add h and q."""
    dates = len(data)
    b, w = (inputs.by_date(f"h_{k}", x[:, :-1], 0, dates) for k, x in pilot.sites._asdict().items())
    basis = inputs.data("basis", pilot.basis)
    dynamics = pt.stack([p["mu"] @ basis, *_dynamics(p), pt.zeros_like(p["mu"])])
    coordinates = latent_path("h_state", dynamics, b, w, dims=("time", "series"))
    h = pm.Deterministic("h", coordinates @ basis.T, dims=("time", "series"))

    # A larger psi needs a smaller q, and can make q more effective, so the sites follow psi.
    values, vectors = covariance.spectrum(pilot.psi)
    along = ((vectors * np.tanh(values)) @ vectors.T)[np.triu_indices(values.size, 1)]
    floor = along.size / dates  # the sum of squares that noise alone would give
    dual = inputs.data("psi_dual", along / (along @ along + floor))
    offset = dual @ (psi - inputs.data("pilot_psi", pilot.psi))
    size = inputs.data("pilot_psi_squares", (np.tanh(pilot.psi) ** 2).sum() + floor)
    ratio = pt.sqrt(((pt.tanh(psi) ** 2).sum() + inputs.data("psi_floor", floor)) / size)
    b, w = (inputs.by_date(f"q_{k}", x[:, -1], 0, dates) for k, x in pilot.sites._asdict().items())
    sites = pt.stack([w * ratio**2, pt.zeros_like(w), ratio * (b - offset * w)])
    sigma = p["sd_q"] * pt.sqrt(1 - p["phi_q"] ** 2)
    q = latent_path(
        "q", Analytic(ar_table, [2], 1, True)(0.0, sigma, p["phi_q"]), sites, dims="time"
    )
    return inputs.on_every_date(h), inputs.on_every_date(q)


def _observe(family: VARDefinition, data: Returns, y: Tensor, *parameters: Tensor) -> None:
    """Add `y`, given the coefficients, h, q, psi and nu.

    `first` holds the first lags, or for data with gaps every row of `lagged_values`.
    """
    is_ragged = bool(np.isnan(data.values).any())
    mean = family.mean
    distribution = family.distribution

    def draw(first: Tensor, x: Tensor, *parameters_and_size: Tensor) -> Tensor:
        coefficients, h, q, psi, nu, _ = parameters_and_size
        errors = pm.Normal.dist(shape=h.shape) * random_scale(distribution, nu, h.shape[0])[:, None]
        simulate = Kernel(kernels.simulated, [2], mean.const, mean.order)
        return simulate(errors, first, x, coefficients, h, q, psi)

    def logp(y: Tensor, first: Tensor, x: Tensor, *parameters: Tensor) -> Tensor:
        complete = first if is_ragged else y
        design = Kernel(kernels.design, [2], mean.const, mean.order)(complete, x)
        terms = WithAdjoint(
            kernels.terms,
            1,
            distribution.offset,
            mean.order,
            adjoint=kernels.terms_adjoint,
            reads=[1, 4, -2, -1],
            varying=[2, 3, 4, 5, 6],
            kept=[3, 2],
        )
        of_complete = terms(complete, design, *parameters)[0]
        if not is_ragged:
            return of_complete
        y = pt.switch(pt.cumsum(1.0 - pt.isnan(y), axis=0) > mean.order, y, np.nan)
        options: dict[str, Any] = {"reads": range(7), "varying": range(2, 7)}
        of_gaps = WithAdjoint(
            gaps.terms, 1, distribution.offset, adjoint=gaps.terms_adjoint, **options
        )
        return of_complete * ~pt.isnan(y).any(axis=1) + of_gaps(y, design, *parameters)

    pm.CustomDist(
        "y",
        inputs.data("first", lagged_values(data)[: None if is_ragged else mean.order]),
        inputs.regressors(data),
        *parameters,
        dist=draw,
        logp=logp,
        signature="(l,k),(r,t),(k,c),(k),(),(m),()->(k)",
        class_name="Ragged" * is_ragged + "VectorAutoregression",
        observed=y,
        dims=("time", "series"),
    )
