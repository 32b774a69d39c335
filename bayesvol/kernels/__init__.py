"""Numba recursions, adjoints and filters: arrays in, arrays out."""
