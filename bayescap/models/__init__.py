"""The PyMC model factories."""
