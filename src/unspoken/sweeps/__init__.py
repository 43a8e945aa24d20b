"""Hyperparameter sweeps from W&B's sweep files."""
