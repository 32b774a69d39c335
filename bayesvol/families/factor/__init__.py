"""Factor stochastic volatility, for many series."""
