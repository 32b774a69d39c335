"""Variances that feed one another."""
