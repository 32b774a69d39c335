"""Parameters, their layouts and their theory, which both halves share."""
