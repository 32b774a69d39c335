"""Plots. Each takes `ax=` and returns the axes that it drew on."""

from bayesvol.reporting.paths import correlation, volatility
from bayesvol.reporting.ranking import compare

__all__ = ["compare", "correlation", "volatility"]
