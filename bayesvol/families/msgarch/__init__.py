"""Markov-switching GARCH."""
