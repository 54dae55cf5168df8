"""Predictors of the response that stand beside the contrastive model."""
