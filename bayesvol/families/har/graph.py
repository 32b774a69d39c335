"""The PyMC model of the HAR family."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesvol.families.har.definition import COEFFICIENTS, FLOOR, HARDefinition
from bayesvol.families.har.sample import sample_of
from bayesvol.inference.graphs import inputs
from bayesvol.inference.graphs import terms as graph_terms
from bayesvol.inference.graphs.errors import add_errors
from bayesvol.inference.graphs.parameters import add_parameters, variables_of
from bayesvol.model.contract import BoundModel
from bayesvol.model.graph import Graph
from bayesvol.params.values import Values


def build(bound: BoundModel[HARDefinition]) -> Graph:
    """Add the parameters, the observed `y`, and the likelihood of the realized variance.

    The terms of the regression are computed from the data, so `pm.set_data` cannot replace those.
    """
    family = bound.family
    data = bound.data
    sample = sample_of(family, data)
    p = add_parameters(bound)
    terms = inputs.data("terms", sample.terms)
    log_fitted = graph_terms.joined(p, [name for name in COEFFICIENTS if name in p]) @ terms
    if not family.log:
        log_fitted = pt.log(pt.maximum(log_fitted, FLOOR * terms[len(family.periods)]))

    mean = pt.as_tensor(p.get("const", np.float64(0)))
    if "coef" in p:
        mean = mean + p["coef"] @ inputs.data("regressors", data.x)
    shape = graph_terms.joined(p, [x.name for x in family.distribution.parameters()])
    y = inputs.data("scored_returns", np.where(bound.scored, data.values[:, 0], np.nan))
    log_variance = p["xi"] + p["phi"] * log_fitted
    options = {"observed": y, "dims": "time"}
    add_errors("y", family.distribution, mean, log_variance, shape, is_log=True, **options)

    is_observed = inputs.data("has_measure", np.isfinite(sample.log_measure))
    log_measure = inputs.data("log_measure", np.nan_to_num(sample.log_measure))
    u = (log_measure - family.log_measure_mean(log_fitted, p["sigma_u"])) / p["sigma_u"]
    logp = -0.5 * (u**2 + np.log(2 * np.pi)) - pt.log(p["sigma_u"])
    pm.Potential("realized", (is_observed * logp).sum())
    return Graph(*_initial_values(bound))


def _initial_values(bound: BoundModel[HARDefinition]) -> tuple[Values, Values]:
    """Return the sampler's initial values, and the approximate scales of some parameters."""
    family = bound.family
    data = bound.data
    mean = family.mean
    size = len(family.periods)
    level = family.typical_level(data)
    values, scales = mean.initial_values(
        data, *mean.least_squares(data), bound.priors.get("const", ())
    )
    standard = {
        "omega": np.array(0.0 if family.log else 0.15),
        "xi": np.array(np.log(np.var(mean.pilot_shocks(data))) - level - 0.4),
    }
    values |= {"beta": np.full(size, 0.9 / size), "phi": np.ones(()), "sigma_u": np.array(0.7)}
    values |= family.in_unit(values | standard, level)
    values |= {name: x for name, x in standard.items() if variables_of(bound)[name].is_standard}
    values |= {"gamma": np.zeros(size), "variance_coef": np.zeros(len(data.variance_x))}
    values |= family.distribution.by_name(np.array(family.distribution.start()))
    spreads = sample_of(family, data).terms[1 + size :].std(axis=1)
    widths = (1.0 if family.log else np.exp(level)) / np.sqrt(len(data)) / spreads
    scales["gamma"], scales["variance_coef"] = np.split(widths, [size * family.leverage])
    return values, scales
