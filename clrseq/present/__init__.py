"""A stored fit as tables and plain sentences."""
