"""Training one fold, the run folder, and the executors that work through many folds."""
