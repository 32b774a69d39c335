"""The forward step of each family, and the filter and simulation written once against it."""
