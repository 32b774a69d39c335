"""One search for the maximum of any likelihood, and the estimate that it gives."""
