"""Choosing settings within each fold, and remembering the trials on which a sweep chose them."""
