"""The default prior of the coefficients of a mean equation's regressors."""

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.data.returns import Returns
from bayesvol.params.parameters import ScaledPrior
from bayesvol.params.priors import Prior

WIDTH = 2.5
"""The standard deviation of a mean equation's default priors, in units of the data."""


def regressor_sizes(data: Returns) -> Floats:
    """Return each regressor's standard deviation, or its absolute value if it is constant."""
    spread = np.nanstd(data.x, axis=1)
    size = np.abs(data.x_means)
    return np.where(spread > 1e-12 * size, spread, size)


def _coef_priors(data: Returns) -> list[Prior]:
    units = np.nanstd(data.values, axis=0)[:, None] / regressor_sizes(data)
    return [Prior("Normal", mu=0, sigma=WIDTH * unit) for unit in units.flat]


COEF = ScaledPrior(f"Normal(mu=0, sigma={WIDTH} sd(y) / sd(x))", _coef_priors)
