"""The Bayesian variant of the model."""
