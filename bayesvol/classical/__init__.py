"""Maximum-likelihood fits. Nothing here imports PyMC."""

from bayesvol.classical.covariance import dvec, ewma
from bayesvol.classical.estimate import Estimate, lr_test
from bayesvol.classical.quasi_sv import sv
from bayesvol.classical.search import copersistence, copersistent_pairs
from bayesvol.classical.spillovers import spillover
from bayesvol.classical.tables import describe, ljung_box, table
from bayesvol.classical.univariate import garch
from bayesvol.classical.vector_garch import vec2, vech

__all__ = [
    "Estimate",
    "copersistence",
    "copersistent_pairs",
    "describe",
    "dvec",
    "ewma",
    "garch",
    "ljung_box",
    "lr_test",
    "spillover",
    "sv",
    "table",
    "vec2",
    "vech",
]
