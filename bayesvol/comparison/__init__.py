"""Criteria, rankings and residual checks, for any result."""
