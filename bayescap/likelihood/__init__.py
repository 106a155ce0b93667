"""The closed-population likelihood in NumPy, batched over parameter values."""
