"""The record of a fit and of a set of fits: its columns, its storage and the way back to its data."""
