"""Which genes track the response, and how much of that the controls share."""
