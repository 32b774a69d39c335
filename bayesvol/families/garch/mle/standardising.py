"""Data without a unit, so that a search among many maxima does not depend on the unit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesvol.backend.jit import Floats
from bayesvol.data.returns import Returns
from bayesvol.families.garch.definition import GARCHDefinition
from bayesvol.params.values import Values


class Standardised(NamedTuple):
    """A series and its mean regressors, each divided by its root mean square, which is its unit."""

    data: Returns
    unit: float
    regressor_units: Floats

    @classmethod
    def of(cls, data: Returns) -> "Standardised":
        """Return `data` rounded to single precision, since a search amplifies rounding errors."""
        y, units = _without_unit(data.frame)
        if data.regressors is None:
            return cls(Returns(y), units.item(), np.empty(0))
        x, regressor_units = _without_unit(data.regressors)
        return cls(Returns(y, x), units.item(), regressor_units)

    def in_unit(self, family: GARCHDefinition, params: Values) -> Values:
        """Convert `params` of the standardised data to those of the original data."""
        recursion = family.recursion
        converted = recursion.by_name(recursion.rescaled(recursion.vector(params), self.unit**2))
        factors = {"const": np.array(self.unit), "coef": self.unit / self.regressor_units}
        return converted | {k: np.asarray(params[k] * x) for k, x in factors.items() if k in params}


def _without_unit(table: pd.DataFrame) -> tuple[pd.DataFrame, Floats]:
    units = np.sqrt(np.mean(table.to_numpy() ** 2, axis=0))
    return (table / units).astype(np.float32).astype(float), units
