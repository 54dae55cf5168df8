"""A package or a module for each question that can be asked of a study."""
