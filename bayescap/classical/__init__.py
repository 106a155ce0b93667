"""Closed-form estimators: from sighting frequencies, two samples, and Jolly-Seber."""
