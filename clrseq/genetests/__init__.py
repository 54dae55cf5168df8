"""Tests of each gene against the response."""
