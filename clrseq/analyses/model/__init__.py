"""The paper's model on a study: its fit, its held-out accuracy and its resampling."""
