"""Who is a case, what the response is, and what counts as one observation."""
