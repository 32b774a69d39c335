"""GARCH margins joined by a conditional correlation."""
