"""The five papers: their data, and the numbers that they print."""
