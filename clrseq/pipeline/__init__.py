"""The stages of a fit, and the way back from a stored fit to its data."""
