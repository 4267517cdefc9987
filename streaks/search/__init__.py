"""Residual in, candidates out: streak profiles, FMA kernels and thresholds."""
