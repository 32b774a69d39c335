"""Stochastic volatility of two series."""
