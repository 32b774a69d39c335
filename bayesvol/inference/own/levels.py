"""The reparameterisation that removes the funnel in the mean of a block's log-variance.

It is that of `components.latent.levels`, for means and priors that may be vectors and tensors.
"""

from collections.abc import Mapping

import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import ancestors

from bayesvol.inference.graphs.guided import Guided
from bayesvol.inference.graphs.levels import WIDE, standardised
from bayesvol.model.graph import Reparameterisation


def standardised_means(
    model: pm.Model, guided: Mapping[str, Guided]
) -> dict[str, Reparameterisation]:
    """Return the reparameterisation of each path's mean that is itself a free, unbounded variable.

    A mean is left alone if its centre or its scale would depend on any such mean, because the
    Jacobian might then not be triangular.
    """
    by_mean = {}
    for name, transform in guided.items():
        mu, *others = transform.parameters(model[name].owner.inputs)
        is_plain = mu in model.free_RVs and model.rvs_to_transforms[mu] is None
        if is_plain and mu.ndim == len(transform.shape) - 1:
            by_mean[mu] = transform, others
    reparameterisations = {}
    for mu, (transform, (phi, sigma, first_sd)) in by_mean.items():
        prior_mean = transform.level
        prior_sd = pt.constant(WIDE)
        if isinstance(mu.owner.op, pm.Normal):
            prior_mean, prior_sd = mu.owner.op.dist_params(mu.owner)
        if not by_mean.keys().isdisjoint(ancestors([phi, sigma, first_sd, prior_mean, prior_sd])):
            continue
        information = first_sd**-2 + (transform.shape[0] - 1) * ((1 - phi) / sigma) ** 2
        variance = 1 / information + transform.level_variance
        reparameterisations[mu.name] = standardised(
            model.rvs_to_values[mu], transform.level, variance, prior_mean, prior_sd
        )
    return reparameterisations
