"""What users call, a module for each topic, and nothing else."""
