"""Checks on a study that need no response: what its dimensions follow, and which samples stand out."""
