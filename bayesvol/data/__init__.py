"""Files and frames in, one checked value out; bundled data sets."""
