"""Capture data as plain arrays, and the checks that build them. Every other layer works on these arrays."""
