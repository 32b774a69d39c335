"""Covariance recursions: EWMA, diagonal VEC and vector GARCH."""
