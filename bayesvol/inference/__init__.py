"""A PyMC model in, a Fit out: sampling, convergence checks and the file format."""
