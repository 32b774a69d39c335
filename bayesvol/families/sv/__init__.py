"""Stochastic volatility of one series."""
