"""The model families, and the PyMC parts that they are built from."""
