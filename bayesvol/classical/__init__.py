"""Maximum-likelihood fits. Nothing here imports PyMC."""

from bayesvol.classical.tables import describe, ljung_box, table
from bayesvol.comparison.autocorrelation import autocorrelations, cross_correlations
from bayesvol.estimation.estimate import Estimate
from bayesvol.estimation.ratios import lr_test
from bayesvol.families.copersistence.breaks import variance_breaks
from bayesvol.families.copersistence.pairs import copersistent_pairs
from bayesvol.families.copersistence.scan import copersistence
from bayesvol.families.covariance.estimate import dvec, ewma
from bayesvol.families.covariance.vector_garch import vec2, vech
from bayesvol.families.dcc.estimate import dcc
from bayesvol.families.garch.estimate import garch
from bayesvol.families.spillover.estimate import spillover
from bayesvol.families.sv.estimate import sv

__all__ = [
    "Estimate",
    "autocorrelations",
    "copersistence",
    "copersistent_pairs",
    "cross_correlations",
    "dcc",
    "describe",
    "dvec",
    "ewma",
    "garch",
    "ljung_box",
    "lr_test",
    "spillover",
    "sv",
    "table",
    "variance_breaks",
    "vec2",
    "vech",
]
