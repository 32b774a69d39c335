"""Impulse responses, variance decompositions and connectedness of a vector autoregression."""
