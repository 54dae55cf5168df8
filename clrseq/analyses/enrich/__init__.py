"""Which gene sets lead a ranking."""
