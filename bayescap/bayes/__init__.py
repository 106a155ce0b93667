"""Sampling, drawing N, and the Posterior with its checks."""
