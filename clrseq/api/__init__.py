"""One module for each public function. The command line calls these and nothing else."""
