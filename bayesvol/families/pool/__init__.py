"""Linear pools of models, with fixed weights."""
