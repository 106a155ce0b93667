"""Spatial capture-recapture: density from where the animals were caught. Start at `kind.py`."""
