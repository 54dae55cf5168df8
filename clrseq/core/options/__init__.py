"""What users can ask for. Light to import, since the command line is built from it."""
