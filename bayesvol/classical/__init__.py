"""Maximum-likelihood fits and classical tests, none of which import PyMC."""

from bayesvol.analysis.copersistence.breaks import variance_breaks
from bayesvol.analysis.copersistence.pairs import copersistent_pairs
from bayesvol.analysis.copersistence.scan import copersistence
from bayesvol.classical.tables import describe, ljung_box, table
from bayesvol.evaluation.autocorrelation import autocorrelations, cross_correlations
from bayesvol.families.covariance.classical import dvec, ewma, vech
from bayesvol.families.covariance.vector_garch import vec2
from bayesvol.families.dcc.classical import dcc
from bayesvol.families.garch.classical import garch
from bayesvol.families.har.classical import har
from bayesvol.families.historical.model import historical
from bayesvol.families.spillover.classical import spillover
from bayesvol.families.sv.classical import sv
from bayesvol.families.var.classical import var
from bayesvol.inference.mle.estimate import Estimate
from bayesvol.inference.mle.ratios import lr_test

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
    "har",
    "historical",
    "ljung_box",
    "lr_test",
    "spillover",
    "sv",
    "table",
    "var",
    "variance_breaks",
    "vec2",
    "vech",
]
