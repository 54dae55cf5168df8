"""Errors, notices, resources, arrays and options: what every other package may use."""
