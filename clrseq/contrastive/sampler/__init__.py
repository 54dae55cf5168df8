"""The Bayesian variant of the paper's model."""
