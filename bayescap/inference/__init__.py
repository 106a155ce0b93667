"""Fitting, written once for every kind of model. Start at protocol.py, which says what a kind supplies."""
