"""The study design: who is a case, what the response is, and which genes are fitted."""
