"""Parameter values by name, and as the kernels take them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesvol.data.series import Returns
from bayesvol.kernels.jit import Floats
from bayesvol.kernels.mean import residuals

type Values = dict[str, Floats]
"""A value for each parameter, as an array of its shape."""


def coefficients(p: Mapping[str, Any]) -> tuple[float, Floats, Floats, Floats]:
    """const, ar, coef and ma of a mean."""
    return (
        float(np.sum(p.get("const", 0.0))),
        _vector(p, "ar"),
        _vector(p, "coef"),
        _vector(p, "ma"),
    )


def shocks(returns: Returns, p: Values) -> Floats:
    """The residuals of one series' mean."""
    return residuals(returns.values[:, 0], returns.x, *coefficients(p))


def _vector(p: Mapping[str, Any], name: str) -> Floats:
    return np.array(p.get(name, ()), dtype=float, ndmin=1)
