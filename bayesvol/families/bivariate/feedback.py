"""A reparameterisation that removes the funnel at the boundary of stationarity.

With u = 1 - phi[1], v = 1 - phi[2] and the feedback f = phi21 phi12, stationarity requires uv > f.
The model imposes this as v > f / u, so where u is small, a small change in f moves v a long way.
The sampler instead moves two positive numbers whose difference is u - v and whose product is
uv - f. A change in f then shifts u and v equally, and only a little.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesvol.backend.graphs.ops import Tensor
from bayesvol.backend.jit import Floats
from bayesvol.inference.graphs.problem import substituted
from bayesvol.model.graph import Reparameterisation

_ELEMENTS = "phi_1_unit", "phi_2_unit"


def shared_margin(model: pm.Model, initial: Floats) -> tuple[dict[str, Reparameterisation], Tensor]:
    """Return the reparameterisations of `phi`, and `phi` in the sampler's new coordinates.

    There are none unless both elements are constrained and have priors on (phi + 1) / 2.
    """
    if not all(name in model.named_vars for name in _ELEMENTS):
        return {}, model["phi"]
    first, second = (model.rvs_to_values[model[name]] for name in _ELEMENTS)
    feedback = pt.maximum(model["phi21"] * model["phi12"], 0)
    # These are log-odds, so 2 exp(-x) approximates the distance below the upper limit. The map is
    # one-to-one however poor that approximation is.
    middle = pt.exp(-first) + pt.exp(-second)
    shift = feedback / (middle + pt.sqrt(middle**2 + feedback))
    change = pt.log1p(shift * pt.exp(first) / 2)
    start = 2 * np.arctanh(initial)
    by_name = {
        _ELEMENTS[0]: Reparameterisation(
            first - change, -0.5 * pt.log1p(feedback / middle**2), start[0]
        ),
        _ELEMENTS[1]: Reparameterisation(second + change, start=start[1]),
    }
    graphs = [pt.zeros(()), *model.replace_rvs_by_values([model["phi"]])]
    return by_name, substituted(model, by_name, graphs)[1]
