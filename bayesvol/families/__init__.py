"""One folder a family: its specification, graph, forward step, likelihood and theory."""
