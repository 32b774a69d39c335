"""Price bars of open, high, low and close, and the variances that are computed from them."""
