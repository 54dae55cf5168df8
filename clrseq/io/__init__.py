"""Datasets, a reader for each format, chunked passes and safe writing."""
