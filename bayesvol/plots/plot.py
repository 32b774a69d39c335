"""Plots. Most take `ax=` and return their axes; the MCMC diagnostics return their figure."""

from bayesvol.plots.autocorrelation import identification, moments
from bayesvol.plots.copersistence import (
    copersistence,
    copersistence_network,
    copersistence_surface,
    variance_breaks,
)
from bayesvol.plots.forecasts import exceedances, forecast, log_scores, pit
from bayesvol.plots.panels import common_share, correlation_map, loadings, mean_correlation
from bayesvol.plots.paths import correlation, residuals, returns, trend, volatility
from bayesvol.plots.persistence import (
    stationarity,
    stationarity_regions,
    unit_root,
    variance_changes,
)
from bayesvol.plots.posteriors import posteriors, prior_posterior, trace
from bayesvol.plots.predictive import prior_predictive
from bayesvol.plots.printing import save
from bayesvol.plots.ranking import compare
from bayesvol.plots.ranks import rank
from bayesvol.plots.regimes import regimes, variance_components
from bayesvol.plots.shocks import jumps, news_impact, outlier_weights
from bayesvol.plots.spillovers.connectedness import (
    connectedness,
    connectedness_network,
    net_connectedness,
)
from bayesvol.plots.spillovers.contrast import contrast
from bayesvol.plots.spillovers.responses import impulse_response, portfolio_weights

__all__ = [
    "common_share",
    "compare",
    "connectedness",
    "connectedness_network",
    "contrast",
    "copersistence",
    "copersistence_network",
    "copersistence_surface",
    "correlation",
    "correlation_map",
    "exceedances",
    "forecast",
    "identification",
    "impulse_response",
    "jumps",
    "loadings",
    "log_scores",
    "mean_correlation",
    "moments",
    "net_connectedness",
    "news_impact",
    "outlier_weights",
    "pit",
    "portfolio_weights",
    "posteriors",
    "prior_posterior",
    "prior_predictive",
    "rank",
    "regimes",
    "residuals",
    "returns",
    "save",
    "stationarity",
    "stationarity_regions",
    "trace",
    "trend",
    "unit_root",
    "variance_breaks",
    "variance_changes",
    "variance_components",
    "volatility",
]
