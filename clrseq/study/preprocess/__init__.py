"""From stored values to expression: scale, pooling, normalisation and the choice of genes."""
