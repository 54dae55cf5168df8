"""What several cohorts say together, and whether each bears the others out."""
