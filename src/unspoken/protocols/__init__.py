"""`fit`, `crossval` and `loso` as plans of jobs, their execution, and scoring a stored checkpoint."""
