"""A study's design and preprocessing, built once."""
