"""The paper's model, on arrays only."""
