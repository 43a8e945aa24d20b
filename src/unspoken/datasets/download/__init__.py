"""Fetching and unpacking the public datasets."""
