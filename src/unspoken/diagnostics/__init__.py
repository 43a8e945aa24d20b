"""What the data and a trained model look like: problems, confounds, importance and projections."""
