"""Applying a stored fit to new data."""
