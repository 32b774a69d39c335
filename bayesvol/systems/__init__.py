"""Spillover systems as both halves see them: their parameters, and what those imply."""
