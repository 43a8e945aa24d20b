"""Plain functions on arrays. They know nothing of Lightning, files or labels."""
