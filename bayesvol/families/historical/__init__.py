"""Historical simulation, plain and filtered."""
