"""All that only makes networks faster. Each is tested against the plain computation."""
