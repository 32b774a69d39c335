"""Vector autoregressions with constant or stochastic volatility."""
