"""Filtering, forecasts, risk and backtests, written once against the forward step."""
