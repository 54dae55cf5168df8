"""From stored values to fitted expression: gene identity, scale, pooling, normalisation and the choice of genes."""
