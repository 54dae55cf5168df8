"""Checks on a study: what its dimensions follow, and which samples and columns need a look."""
