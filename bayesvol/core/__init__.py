"""What every part shares: parameters, priors, the interfaces of a model and a result, and files."""
