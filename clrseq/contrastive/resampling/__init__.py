"""Refits of the model on folds, permutations and resamples of the units of replication."""
