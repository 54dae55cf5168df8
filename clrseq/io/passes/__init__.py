"""Passes over the expression matrix: one chunk-and-reduce path for memory, disk and Dask."""
