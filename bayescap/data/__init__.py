"""Capture data: the container, its readers and writers, and the shipped data sets."""
