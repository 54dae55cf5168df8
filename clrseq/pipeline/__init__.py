"""The order of each command's steps, and nothing else."""
