"""The heterogeneous autoregressive (HAR) model of a realized variance, with returns."""
