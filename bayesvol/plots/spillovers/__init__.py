"""Plots of spillovers between series."""
