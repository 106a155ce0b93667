"""Estimators that have a formula: from capture frequencies, two samples, batch marks, removals, and Jolly-Seber."""
