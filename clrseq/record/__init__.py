"""What a fit stores, and what is said about it."""
